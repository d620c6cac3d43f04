"""Seals a new policy version, and tells whether the objects that it replaces are as sealed."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from sqlalchemy import ColumnElement, func, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.audit.tlog.policy_seal import DIGEST_SIZE, Seal, Sealing, Written
from pdp.db.database import in_parts
from pdp.db.tables import Query, audit_log, policy_history, policy_versions

Name = tuple[str, str]
"""An object's kind and key."""

_LARGE_VERSION = 1000
_LARGE_VERSIONS_KEPT = 8
_FEW = 20
# The row digests of large versions, so that editing one imported rule need not hash the whole
# import again. They hash to the seal that they are kept under, so they cannot go stale.
_known_digests: dict[Seal, bytes] = {}

_log, _past, _versions = audit_log.c, policy_history.c, policy_versions.c
_NEWEST = text("""
    SELECT past.version, name.kind, name.key, past.source, past.body, (
        SELECT l.reason FROM policy_versions v JOIN audit_log l ON l.id = v.event_id
        WHERE v.workspace = :workspace AND v.version = past.version
          AND l.policy_version = past.version AND l.event_type = ANY (:types)
    )
    FROM unnest(CAST(:kinds AS text[]), CAST(:keys AS text[])) AS name (kind, key), LATERAL (
        SELECT version, source, body FROM policy_history h
        WHERE h.workspace = :workspace AND h.kind = name.kind AND h.key = name.key
        ORDER BY version DESC LIMIT 1
    ) past
""")
_TYPES = [EventType.POLICY_CHANGED, EventType.STORE_RESET]


def is_version_event(workspace: str) -> ColumnElement[bool]:
    is_ours = (_log.workspace == workspace) & _log.event_type.in_(_TYPES)
    return is_ours & _log.policy_version.is_not(None)


def history(workspace: str, *where: ColumnElement[bool]) -> Query:
    """Rows for `Written`, in the order in which they are hashed."""
    query = select(*(_past[name] for name in Written._fields))
    return query.where(_past.workspace == workspace, *where).order_by(
        _past.version, _past.kind, _past.key
    )


async def seal_of_next(
    connection: AsyncConnection, workspace: str, rows: Sequence[Written]
) -> Seal:
    """`rows` are all that the next version writes. Earlier versions without a seal are included."""
    version = rows[0].version
    first = await _last_sealed_before(connection, workspace, version) + 1
    hashing = _Hashing(first)
    if first < version:
        await hashing.add_stored(connection, workspace, version - 1)
    if len(rows) > _LARGE_VERSION:
        await asyncio.to_thread(hashing.add, rows)
    else:
        hashing.add(rows)
    return hashing.finish()


async def _last_sealed_before(connection: AsyncConnection, workspace: str, version: int) -> int:
    sealed = select(func.max(_log.policy_version)).where(
        is_version_event(workspace), _log.reason.is_not(None), _log.policy_version < version
    )
    previous = select(_versions.event_id).where(
        _versions.workspace == workspace, _versions.version == version - 1
    )
    # Nearly always it is the version before, whose event is found by its id and not by a search.
    usual = sealed.where(_log.id == previous.scalar_subquery(), _log.policy_version == version - 1)
    either = func.coalesce(usual.scalar_subquery(), sealed.scalar_subquery(), 0)
    return int((await connection.execute(select(either))).scalar_one())


async def altered(
    connection: AsyncConnection,
    workspace: str,
    live: Mapping[Name, Written | None],
    relied_on: Collection[Name],
) -> list[Name]:
    """Those of the `live` objects that are not as the history last wrote them.

    For those in `relied_on`, the history is itself checked against its seal.
    """
    newest: dict[Name, Written] = {}
    by_version: dict[tuple[int, str | None], list[Written]] = defaultdict(list)
    names = list(live)
    for start in range(0, len(names), 5000):
        kinds, keys = zip(*names[start : start + 5000], strict=True)
        marks = {"workspace": workspace, "kinds": kinds, "keys": keys, "types": _TYPES}
        for *fields, reason in await connection.execute(_NEWEST, marks):
            row = Written(*fields)
            if row.body is not None:
                newest[row.kind, row.key] = row
            if (row.kind, row.key) in relied_on:
                by_version[row.version, reason].append(row)
    found = {name for name, row in live.items() if row != newest.get(name)}
    for (version, reason), rows in by_version.items():
        unsealed = await _not_as_sealed(connection, workspace, version, Seal.parse(reason), rows)
        found.update((row.kind, row.key) for row in unsealed)
    return sorted(found)


async def _not_as_sealed(
    connection: AsyncConnection, workspace: str, last: int, seal: Seal | None, rows: list[Written]
) -> list[Written]:
    """`rows` were written by the version `last`, whose own event has `seal`."""
    if seal is None:
        later = select(_log.policy_version, _log.reason).where(
            is_version_event(workspace), _log.reason.is_not(None), _log.policy_version >= last
        )
        covering = (await connection.execute(later.order_by(_log.policy_version).limit(1))).first()
        if covering is None:
            return []
        last, seal = covering[0], Seal.parse(covering[1])
        if seal is None:
            return rows
    if (digests := _known_digests.get(seal)) is None:
        hashing = _Hashing(seal.first)
        await hashing.add_stored(connection, workspace, last)
        if hashing.finish() != seal:
            return rows
        digests = bytes(hashing.digests)
    if len(rows) <= _FEW:
        return [row for row in rows if row.digest() not in digests]
    each = {digests[at : at + DIGEST_SIZE] for at in range(0, len(digests), DIGEST_SIZE)}
    return await asyncio.to_thread(lambda: [row for row in rows if row.digest() not in each])


class _Hashing:
    """Makes a seal, and remembers the digests of a large one."""

    def __init__(self, first: int) -> None:
        self._sealing = Sealing(first)
        self.digests = bytearray()

    def add(self, rows: Iterable[Written]) -> None:
        for row in sorted(rows):
            self.digests += self._sealing.add(row)

    async def add_stored(self, connection: AsyncConnection, workspace: str, last: int) -> None:
        stored = history(workspace, _past.version.between(self._sealing.first, last))
        async for row in in_parts(connection, stored):
            self.digests += self._sealing.add(Written._make(row))

    def finish(self) -> Seal:
        seal = self._sealing.seal()
        if len(self.digests) > _LARGE_VERSION * DIGEST_SIZE:
            _known_digests[seal] = bytes(self.digests)
            if len(_known_digests) > _LARGE_VERSIONS_KEPT:
                del _known_digests[next(iter(_known_digests))]
        return seal
