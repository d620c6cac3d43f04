"""Seals a new policy version, and checks that the objects it replaces were not tampered with."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from sqlalchemy import ColumnElement, func, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.audit.tlog.policy_seal import DIGEST_SIZE, HistoryRow, Seal, SealHasher
from pdp.db.database import stream_rows
from pdp.db.tables import Query, audit_log, policy_history, policy_versions

Name = tuple[str, str]
"""An object's kind and key."""

_LARGE_VERSION_ROWS = 1000
_CACHED_VERSIONS = 8
_MAX_ROWS_FOR_LINEAR_SEARCH = 20
# A cache of the row digests of large versions, so that editing one imported rule need not hash the
# whole import again. The key is the seal that the digests hash to, so an entry cannot go stale.
_digest_cache: dict[Seal, bytes] = {}

_log, _history, _versions = audit_log.c, policy_history.c, policy_versions.c
_NEWEST_HISTORY_ROWS = text("""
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
_VERSION_EVENT_TYPES = [EventType.POLICY_CHANGED, EventType.STORE_RESET]


def is_version_event(workspace: str) -> ColumnElement[bool]:
    is_ours = (_log.workspace == workspace) & _log.event_type.in_(_VERSION_EVENT_TYPES)
    return is_ours & _log.policy_version.is_not(None)


def history(workspace: str, *where: ColumnElement[bool]) -> Query:
    """The query for rows of `policy_history`, as `HistoryRow` has them, in the order of hashing."""
    query = select(*(_history[name] for name in HistoryRow._fields))
    return query.where(_history.workspace == workspace, *where).order_by(
        _history.version, _history.kind, _history.key
    )


async def seal_of_next(
    connection: AsyncConnection, workspace: str, rows: Sequence[HistoryRow]
) -> Seal:
    """The seal of the next version, given all the `rows` that it writes.

    The seal also covers the versions since the last one that has a seal.
    """
    version = rows[0].version
    first = await _last_sealed_before(connection, workspace, version) + 1
    builder = _SealBuilder(first)
    if first < version:
        await builder.add_stored(connection, workspace, version - 1)
    if len(rows) > _LARGE_VERSION_ROWS:
        await asyncio.to_thread(builder.add, rows)
    else:
        builder.add(rows)
    return builder.finish()


async def _last_sealed_before(connection: AsyncConnection, workspace: str, version: int) -> int:
    sealed = select(func.max(_log.policy_version)).where(
        is_version_event(workspace), _log.reason.is_not(None), _log.policy_version < version
    )
    previous = select(_versions.event_id).where(
        _versions.workspace == workspace, _versions.version == version - 1
    )
    # The last sealed version is nearly always the previous one, whose event can be found by its id.
    # The search of the log runs only if that fails.
    usual = sealed.where(_log.id == previous.scalar_subquery(), _log.policy_version == version - 1)
    either = func.coalesce(usual.scalar_subquery(), sealed.scalar_subquery(), 0)
    return int((await connection.execute(select(either))).scalar_one())


async def altered(
    connection: AsyncConnection,
    workspace: str,
    live: Mapping[Name, HistoryRow | None],
    relied_on: Collection[Name],
) -> list[Name]:
    """The names of the `live` objects that differ from their newest row in the history.

    For the objects in `relied_on`, that row is itself checked against its version's seal.
    """
    newest: dict[Name, HistoryRow] = {}
    by_version: dict[tuple[int, str | None], list[HistoryRow]] = defaultdict(list)
    names = list(live)
    for start in range(0, len(names), 5000):
        kinds, keys = zip(*names[start : start + 5000], strict=True)
        parameters = {
            "workspace": workspace,
            "kinds": kinds,
            "keys": keys,
            "types": _VERSION_EVENT_TYPES,
        }
        for *fields, reason in await connection.execute(_NEWEST_HISTORY_ROWS, parameters):
            row = HistoryRow(*fields)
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
    connection: AsyncConnection,
    workspace: str,
    last: int,
    seal: Seal | None,
    rows: list[HistoryRow],
) -> list[HistoryRow]:
    """Those of `rows` that the seal of their version does not vouch for.

    The version `last` wrote the rows, and its event has `seal`. If it has none, the next seal
    covers the rows. If there is no such seal yet, they all pass.
    """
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
    if (digests := _digest_cache.get(seal)) is None:
        builder = _SealBuilder(seal.first)
        await builder.add_stored(connection, workspace, last)
        if builder.finish() != seal:
            return rows
        digests = bytes(builder.digests)
    if len(rows) <= _MAX_ROWS_FOR_LINEAR_SEARCH:
        return [row for row in rows if row.digest() not in digests]
    digest_set = {digests[at : at + DIGEST_SIZE] for at in range(0, len(digests), DIGEST_SIZE)}
    return await asyncio.to_thread(lambda: [row for row in rows if row.digest() not in digest_set])


class _SealBuilder:
    """Computes a seal, and caches the row digests of a large version."""

    def __init__(self, first: int) -> None:
        self._sealing = SealHasher(first)
        self.digests = bytearray()

    def add(self, rows: Iterable[HistoryRow]) -> None:
        for row in sorted(rows):
            self.digests += self._sealing.add(row)

    async def add_stored(self, connection: AsyncConnection, workspace: str, last: int) -> None:
        stored = history(workspace, _history.version.between(self._sealing.first, last))
        async for row in stream_rows(connection, stored):
            self.digests += self._sealing.add(HistoryRow._make(row))

    def finish(self) -> Seal:
        seal = self._sealing.seal()
        if len(self.digests) > _LARGE_VERSION_ROWS * DIGEST_SIZE:
            _digest_cache[seal] = bytes(self.digests)
            if len(_digest_cache) > _CACHED_VERSIONS:
                del _digest_cache[next(iter(_digest_cache))]
        return seal
