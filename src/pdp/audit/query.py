"""Reading events. Every route that shows the log goes through here."""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, Text, cast, func, literal, select, tuple_
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.filters import EventFilter
from pdp.db.database import Database
from pdp.db.tables import audit_detail, audit_log

PLAIN_COLUMNS = (
    "id",
    "timestamp",
    "event_type",
    "actor_id",
    "actor_type",
    "action",
    "resource_type",
    "resource_id",
    "decision",
    "reason",
    "outcome",
    "rule_id",
    "policy_version",
    "owner_id",
    "request_id",
    "plugin",
)
JSON_COLUMNS = ("args", "context", "details")
COLUMNS = (*PLAIN_COLUMNS, *JSON_COLUMNS)

EventRow = Sequence[Any]
"""The `COLUMNS` of one event. The JSON ones are still text, and null once erased."""

_PAGE_EVENTS = 2000
_PAGE_BYTES = 4_000_000
_INDEXED_DETAILS = ("actor_id", "resource_id", "owner_id", "request_id")


class Position(NamedTuple):
    """A place in the log's order. The id settles ties, so no page repeats or skips an event."""

    timestamp: datetime
    id: str

    @classmethod
    def of(cls, row: EventRow) -> "Position":
        return cls(datetime.fromisoformat(row[1]), row[0])


def column(name: str) -> ColumnElement[Any]:
    return audit_log.c[name] if name in audit_log.c else audit_detail.c[name]


def _shown(name: str) -> ColumnElement[Any]:
    if name == "id":
        return cast(audit_log.c.id, Text).label(name)
    if name == "timestamp":
        utc = func.timezone("UTC", audit_log.c.timestamp)
        return func.to_char(utc, 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"').label(name)
    return column(name)


class EventQuery:
    def __init__(self, workspace: str, wanted: EventFilter) -> None:
        self.workspace = workspace
        self._wanted = wanted
        # Both tables carry the time, so that whichever has the filter's index also gives the order.
        by_detail = any(name in wanted.columns for name in _INDEXED_DETAILS)
        self._leading = audit_detail if by_detail else audit_log
        self._order = (self._leading.c.timestamp, self._leading.c.id)

    def select(self, *columns: ColumnElement[Any]) -> Select[Any]:
        """`columns` of the matching events, in no order."""
        wanted, time = self._wanted, self._leading.c.timestamp
        joined = audit_log.outerjoin(audit_detail, audit_detail.c.id == audit_log.c.id)
        query = select(*columns).select_from(joined)
        query = query.where(self._leading.c.workspace == self.workspace)
        query = query.where(*(column(n).in_(values) for n, values in wanted.columns.items()))
        if wanted.since:
            query = query.where(time >= wanted.since)
        if wanted.until:
            query = query.where(time <= wanted.until)
        return query

    async def page(
        self,
        connection: AsyncConnection,
        limit: int,
        *,
        after: Position | None = None,
        through: datetime | None = None,
    ) -> Sequence[EventRow]:
        """Up to `limit` events, oldest first, and fewer where they are large."""
        size = func.coalesce(
            sum((func.octet_length(column(name)) for name in JSON_COLUMNS), literal(0)), 0
        )
        bytes_before = func.sum(size).over(order_by=self._order, rows=(None, 0)) - size
        query = self.select(*map(_shown, COLUMNS), bytes_before.label("bytes_before"))
        if after:
            query = query.where(self._order[0] >= after.timestamp, tuple_(*self._order) > after)
        if through:
            query = query.where(self._order[0] <= through)
        page = query.order_by(*self._order).limit(limit).subquery()
        fitting = select(*(page.c[n] for n in COLUMNS)).where(page.c.bytes_before < _PAGE_BYTES)
        return (await connection.execute(fitting)).all()


async def newest_timestamp(connection: AsyncConnection, workspace: str) -> datetime | None:
    newest = select(func.max(audit_log.c.timestamp)).where(audit_log.c.workspace == workspace)
    found: datetime | None = await connection.scalar(newest)
    return found


async def pages(
    database: Database, query: EventQuery, through: datetime | None
) -> AsyncIterator[Sequence[EventRow]]:
    """Every match up to `through`. A slow reader holds no connection and no snapshot."""
    after = None
    while through is not None:
        async with database.transaction(query.workspace) as connection:
            rows = await query.page(connection, _PAGE_EVENTS, after=after, through=through)
        if not rows:
            return
        yield rows
        after = Position.of(rows[-1])
