"""Verifies each policy version against its event's seal, and the live policy against them."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from sqlalchemy import case, func, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.proof import store
from pdp.audit.proof.policy_sealing import history, is_version_event
from pdp.audit.tlog.findings import MAX_LISTED, Fault, Findings
from pdp.audit.tlog.leaf import LEAF_FIELDS
from pdp.audit.tlog.policy_seal import HistoryRow, Seal, SealHasher
from pdp.base.errors import Conflict
from pdp.db.database import stream_rows
from pdp.db.tables import (
    audit_leaves,
    audit_log,
    audit_queue,
    policy_heads,
    policy_versions,
)

_log = audit_log.c
_LIVE_DIFFERENCES = text("""
    SELECT past.version, live.version, kind, count(*), min(key)
    FROM (
        SELECT DISTINCT ON (kind, key) kind, key, version, source, body FROM policy_history
        WHERE workspace = :workspace ORDER BY kind, key, version DESC
    ) past FULL JOIN (
        SELECT kind, key, version, source, body FROM policy_objects WHERE workspace = :workspace
    ) live USING (kind, key)
    WHERE (live.body, live.source, live.version)
          IS DISTINCT FROM (past.body, past.source, past.version)
      AND coalesce(live.body, past.body) IS NOT NULL
    GROUP BY 1, 2, 3 ORDER BY 1, 2, 3 LIMIT :most
""")
# The versions that last wrote each object, as the policy stood at `:version`.
_VERSIONS_IN_EFFECT = text("""
    SELECT DISTINCT version FROM (
        SELECT max(version) AS version FROM policy_history
        WHERE workspace = :workspace AND version <= :version GROUP BY kind, key
    ) newest
""")


class _VersionEvent(NamedTuple):
    id: str
    version: int
    seal: Seal | None
    is_genuine: bool


class _Damage(NamedTuple):
    """A fault in one of the policy versions from `first` to `last`."""

    fault: Fault
    first: int
    last: int
    cause: str
    event_id: str | None = None
    is_contained: bool = False
    """True if it is known which objects these versions wrote, so no other object is in doubt."""

    @property
    def message(self) -> str:
        if self.first == self.last:
            return f"policy version {self.last} {self.cause}"
        return f"a policy version from {self.first} to {self.last} {self.cause}"

    def covers(self, version: int | None) -> bool:
        return version is not None and self.first <= version <= self.last


async def check(connection: AsyncConnection, workspace: str, findings: Findings) -> None:
    """Adds the policy's problems to `findings`. `connection` must hold one snapshot throughout."""
    events = await _version_events(connection, workspace)
    damages = await _damages(connection, workspace, events)
    for damage in damages:
        findings.add(damage.fault, damage.message, damage.event_id, policy_version=damage.last)

    event_of = {event.version: event.id for event in events}
    newest = max(event_of, default=0)
    heads = policy_heads.c
    head = await connection.scalar(select(heads.version).where(heads.workspace == workspace)) or 0
    if head != newest and not any(d.covers(max(head, newest)) for d in damages):
        message = (
            f"the live policy has the number {head}, but the newest is policy version {newest}"
        )
        findings.add(Fault.CHANGED, message, event_of.get(newest), policy_version=newest)

    parameters = {"workspace": workspace, "most": MAX_LISTED + 1}
    for written, live, kind, count, key in await connection.execute(_LIVE_DIFFERENCES, parameters):
        # Where the history is what changed, the live object is not at fault.
        if any(damage.covers(written) or damage.covers(live) for damage in damages):
            continue
        version = written or newest
        # Reports keep these messages for good, so only a rule's id is quoted. The id of any other
        # object may name a person.
        which = f"rule {key!a}" if kind == "rule" else f"an object of the kind {kind!a}"
        which += f" and {count - 1} more" if count > 1 else ""
        message = f"the live policy differs from policy version {version} in {which}"
        findings.add(Fault.CHANGED, message, event_of.get(version), policy_version=version)


async def require_intact(connection: AsyncConnection, workspace: str, version: int) -> None:
    """Raises `Conflict` if any object of this version may differ from what was sealed.

    Call it under the policy's lock.
    """
    damages = await _damages(connection, workspace, await _version_events(connection, workspace))
    if not (damages := [damage for damage in damages if damage.first <= version]):
        return
    parameters = {"workspace": workspace, "version": version}
    in_effect = [version, *await connection.scalars(_VERSIONS_IN_EFFECT, parameters)]
    for damage in damages:
        if not damage.is_contained or any(map(damage.covers, in_effect)):
            raise Conflict(
                f"policy version {version} cannot be restored: {damage.message}; "
                "POST /api/audit/verify gives the details"
            )


async def _version_events(connection: AsyncConnection, workspace: str) -> list[_VersionEvent]:
    """The events of all policy versions.

    They are searched for in the log, not looked up through `policy_versions`. Whoever altered a
    version could also point its row at another event.
    """
    leaves, queue = audit_leaves.c, audit_queue.c
    queued = select(func.unnest(queue.event_ids)).where(queue.workspace == workspace)
    is_waiting = case((leaves.hash.is_(None), _log.id.in_(queued)), else_=False)
    query = (
        select(leaves.hash, is_waiting, *store.LEAF_COLUMNS)
        .select_from(audit_log.outerjoin(audit_leaves, leaves.event_id == _log.id))
        .where(is_version_event(workspace))
    )
    events = []
    async for sealed_hash, pending, *values in stream_rows(connection, query):
        fields = dict(zip(LEAF_FIELDS, values, strict=True))
        is_genuine = pending or store.hash_of_event(workspace, values) == sealed_hash
        seal = Seal.parse(fields["reason"])
        events.append(_VersionEvent(fields["id"], fields["policy_version"], seal, is_genuine))
    return events


async def _damages(
    connection: AsyncConnection, workspace: str, events: Sequence[_VersionEvent]
) -> list[_Damage]:
    """The faults in the policy's history, oldest first, and at most one for each version."""
    stored_seals, with_rows = await _hash_history(connection, workspace, events)
    row = policy_versions.c
    listing = select(row.version, row.event_id).where(row.workspace == workspace)
    listed = {version: event_id async for version, event_id in stream_rows(connection, listing)}
    by_version = defaultdict(list)
    for event in events:
        by_version[event.version].append(event)

    def of_version(n: int) -> Iterator[_Damage]:
        if n not in by_version:
            yield _Damage(Fault.INSERTED, n, n, "has no event in the log")
        for event in by_version.get(n, ()):
            if not event.is_genuine:
                yield _Damage(Fault.CHANGED, n, n, "has an event that was not sealed so", event.id)
            if n not in with_rows:
                yield _Damage(Fault.REMOVED, n, n, "is gone from the history", event.id)
            if event.seal and event.seal != (stored := stored_seals[event.id]):
                cause, same_objects = "differs from its seal", stored.names == event.seal.names
                yield _Damage(Fault.CHANGED, stored.first, n, cause, event.id, same_objects)
            if listed.get(n) != event.id:
                yield _Damage(
                    Fault.CHANGED, n, n, "is no longer linked to its event", event.id, True
                )

    known = sorted({*by_version, *with_rows, *listed})
    damages = [damage for n in known if (damage := next(of_version(n), None))]
    damages += [
        _Damage(Fault.REMOVED, before + 1, after - 1, "is gone, with its event")
        for before, after in pairwise([0, *(n for n in known if n > 0)])
        if after > before + 1
    ]
    return sorted(damages, key=lambda damage: damage.last)


async def _hash_history(
    connection: AsyncConnection, workspace: str, events: Sequence[_VersionEvent]
) -> tuple[dict[str, Seal], set[int]]:
    """The seal that the stored history gives for each event, and the versions that have rows."""
    sealings = {event: SealHasher(event.seal.first) for event in events if event.seal}
    pending = deque(sorted(sealings, key=lambda event: sealings[event].first))
    covering: list[_VersionEvent] = []
    with_rows: set[int] = set()
    async for fields in stream_rows(connection, history(workspace)):
        row = HistoryRow._make(fields)
        if row.version not in with_rows:
            with_rows.add(row.version)
            while pending and sealings[pending[0]].first <= row.version:
                covering.append(pending.popleft())
            covering = [event for event in covering if event.version >= row.version]
        for event in covering:
            sealings[event].add(row)
    return {event.id: sealing.seal() for event, sealing in sealings.items()}, with_rows
