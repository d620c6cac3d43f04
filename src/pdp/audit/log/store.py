"""Events in Postgres: the queries that every reader uses, and the one statement that writes."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Table,
    Text,
    case,
    cast,
    func,
    literal,
    literal_column,
    or_,
    select,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import COLUMNS, JSON_COLUMNS, PLAIN_COLUMNS, Event
from pdp.audit.log.filters import EventFilter, alternatives
from pdp.auth.callers import Caller, Role
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.db.arrays import array_literal
from pdp.db.database import Database
from pdp.db.tables import Query, audit_detail, audit_log

EventRow = Sequence[Any]
"""The `COLUMNS` of one event. The JSON ones are still text, and null once erased."""

MAX_COUNTED_VALUES = 100
PAGE_BYTES = 4_000_000

_EVENTS_PER_FETCH = 8000
_EVENTS_PER_YIELD = 500
_INDEXED_DETAIL_COLUMNS = ("actor_id", "resource_id", "owner_id", "request_id")


class Position(NamedTuple):
    """A place in the log's order. The id settles ties, so no page repeats or skips an event."""

    timestamp: datetime
    id: str

    @classmethod
    def of(cls, row: EventRow) -> "Position":
        return cls(datetime.fromisoformat(row[1]), row[0])


def column(name: str) -> ColumnElement[Any]:
    return audit_log.c[name] if name in audit_log.c else audit_detail.c[name]


def shown(name: str) -> ColumnElement[Any]:
    """A column in the form that the API shows. Leaves hash this text, so it must never change."""
    if name == "id":
        return cast(audit_log.c.id, Text).label(name)
    if name == "timestamp":
        utc = func.timezone("UTC", audit_log.c.timestamp)
        # 2026 BC is formatted like AD 2026. Without the era, verification would miss a timestamp
        # that was changed from one to the other.
        era = case((utc < literal_column("timestamp '0001-01-01'"), " BC"), else_="")
        return func.to_char(utc, 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"').concat(era).label(name)
    return column(name)


def _as_text(name: str) -> ColumnElement[str]:
    return func.coalesce(cast(shown(name), Text), "").label(name)


def event_json(row: EventRow) -> str:
    """The event as JSON. Stored JSON is spliced in unparsed, so numbers and key order stay."""
    plain = dump_text(dict(zip(PLAIN_COLUMNS, row, strict=False)))
    args, context, details = (text or "null" for text in row[len(PLAIN_COLUMNS) : len(COLUMNS)])
    return f'{plain[:-1]},"args":{args},"context":{context},"details":{details}}}'


def event_fields(row: EventRow) -> dict[str, Any]:
    fields: dict[str, Any] = load_stored(event_json(row))
    return fields


@dataclass(frozen=True)
class EventQuery:
    """The events of a workspace that match `wanted` and `where`, each with `extra` columns."""

    workspace: str
    wanted: EventFilter
    extra: Sequence[ColumnElement[Any]] = ()
    where: Sequence[ColumnElement[bool]] = ()
    all_text: bool = False
    """Return every column as text, and null as the empty string."""

    @classmethod
    def visible_to(cls, caller: Caller, wanted: EventFilter) -> "EventQuery":
        """Auditors see their workspace. Anyone else sees the events about their own data."""
        if Role.AUDITOR not in caller.roles:
            wanted = wanted.narrowed(owner_id=caller.id)
        return cls(caller.workspace, wanted)

    def narrowed(self, **columns: Any) -> "EventQuery":
        return replace(self, wanted=self.wanted.narrowed(**columns))

    def only(self, *where: ColumnElement[bool]) -> "EventQuery":
        return replace(self, where=(*self.where, *where))

    @property
    def _driving_table(self) -> Table:
        # Both tables carry the time, so that whichever has the filter's index also gives the order.
        by_detail = any(name in self.wanted.columns for name in _INDEXED_DETAIL_COLUMNS)
        return audit_detail if by_detail else audit_log

    def select(self, *columns: ColumnElement[Any]) -> Query:
        """A query for `columns` of the matching events, in no order."""
        wanted, time = self.wanted, self._driving_table.c.timestamp
        joined = audit_log.outerjoin(audit_detail, audit_detail.c.id == audit_log.c.id)
        query = select(*columns).select_from(joined)
        query = query.where(self._driving_table.c.workspace == self.workspace, *self.where)
        for name, values in wanted.columns.items():
            places = alternatives(name, values).items()
            query = query.where(or_(*(column(n).in_(among) for n, among in places)))
        if wanted.since:
            query = query.where(time >= wanted.since)
        if wanted.until:
            query = query.where(time <= wanted.until)
        return query

    async def page(
        self,
        connection: AsyncConnection,
        limit: int | None,
        *,
        after: Position | None = None,
        newest_first: bool = False,
        offset: int = 0,
        max_bytes: int = PAGE_BYTES,
    ) -> Sequence[EventRow]:
        """Up to `limit` events that follow `after`, or fewer once their JSON fills `max_bytes`."""
        time, event_id = self._driving_table.c.timestamp, self._driving_table.c.id
        order = (time.desc(), event_id.desc()) if newest_first else (time, event_id)
        size = sum(
            (func.coalesce(func.octet_length(column(n)), 0) for n in JSON_COLUMNS), literal(0)
        )
        columns = map(_as_text if self.all_text else shown, COLUMNS)
        query = self.select(*columns, *self.extra, size.label("size"))
        if after:
            # This is not a row comparison of (time, id). Some indexes need the range on time as
            # well, and the planner would count both conditions, expect too few rows, and sort all
            # the remaining events for each page.
            if newest_first:
                time_onward, id_onward = time <= after.timestamp, event_id < after.id
            else:
                time_onward, id_onward = time >= after.timestamp, event_id > after.id
            query = query.where(time_onward, (time != after.timestamp) | id_onward)
        page = query.order_by(*order).limit(limit).offset(offset).subquery()
        before = func.sum(page.c.size).over(rows=(None, 0)) - page.c.size
        sized = select(*list(page.c)[:-1], before.label("before")).subquery()
        fitting = select(*list(sized.c)[:-1]).where(sized.c.before < max_bytes)
        return (await connection.execute(fitting)).all()

    async def one(self, connection: AsyncConnection, event_id: str) -> EventRow | None:
        return next(iter(await self.narrowed(id=event_id).page(connection, 1)), None)

    async def count(self, connection: AsyncConnection) -> int:
        return int((await connection.execute(self.select(func.count()))).scalar_one())

    async def counts(
        self,
        connection: AsyncConnection,
        by: str | ColumnElement[Any],
        most: int = MAX_COUNTED_VALUES,
    ) -> dict[Any, int]:
        """Counts the events by a column's value, for the `most` commonest values except null."""
        value = (column(by) if isinstance(by, str) else by).label("value")
        query = self.select(value, func.count()).where(value.is_not(None)).group_by(value)
        rows = await connection.execute(query.order_by(func.count().desc(), value).limit(most))
        return {row[0]: row[1] for row in rows}


async def newest_timestamp(connection: AsyncConnection, workspace: str) -> datetime | None:
    newest = select(func.max(audit_log.c.timestamp)).where(audit_log.c.workspace == workspace)
    found: datetime | None = await connection.scalar(newest)
    return found


async def pages(
    database: Database, query: EventQuery, through: datetime | None, seconds: float = 120
) -> AsyncIterator[Sequence[EventRow]]:
    """Yields every matching event up to the time `through`, oldest first, a slice at a time.

    Each fetch is a transaction of its own, so a slow reader holds no connection and no snapshot.
    """
    if through is None:
        return
    until = min(through, query.wanted.until or through)
    query = replace(query, wanted=replace(query.wanted, until=until))

    async def fetch(after: Position | None) -> Sequence[EventRow]:
        async with database.transaction(query.workspace, seconds=seconds) as connection:
            # Starting parallel workers for each page costs more than they save.
            await connection.exec_driver_sql("SET LOCAL max_parallel_workers_per_gather = 0")
            return await query.page(connection, _EVENTS_PER_FETCH, after=after)

    rows = await fetch(None)
    while rows:
        # Postgres prepares the next page while the reader works on this one.
        prefetch = asyncio.create_task(fetch(Position.of(rows[-1])))
        try:
            for start in range(0, len(rows), _EVENTS_PER_YIELD):
                # Decisions and the prefetch share this event loop, so let them run.
                await asyncio.sleep(0)
                yield rows[start : start + _EVENTS_PER_YIELD]
        finally:
            await asyncio.wait([prefetch])
            prefetch.exception()
        rows = prefetch.result()


# Events are written by the SQL function `pdp_record`, which takes one array for each field of
# `Event`. Most arrays are sent as text literals. Bytes and JSON would be all escapes in a literal,
# so the driver encodes those.
_DRIVER_ENCODED_FIELDS = ("detail_digest", "salt", "args", "context", "details")
_FIELD_SQL_TYPES = {"id": "uuid", "microseconds": "bigint", "policy_version": "bigint"}
_RECORD_PLACEHOLDERS = ", ".join(
    f"${n}"
    if name in _DRIVER_ENCODED_FIELDS
    else f"${n}::text::{_FIELD_SQL_TYPES.get(name, 'text')}[]"
    for n, name in enumerate(Event._fields, start=5)
)
_RECORD_ARITY = 4 + len(Event._fields)
RECORD_SQL = f"pdp_record($1, $2, $3, $4, {_RECORD_PLACEHOLDERS})"
# One statement is one transaction and one round trip. The subquery runs first: `pdp_enter` sets the
# transaction's role and lock timeout.
ENTER_AND_RECORD = (
    f"SELECT {RECORD_SQL} FROM "
    f"(SELECT pdp_enter(${_RECORD_ARITY + 1}, ${_RECORD_ARITY + 2}) OFFSET 0) e"
)


class EventGroup(NamedTuple):
    """Events to write together. With a `token`, only if it is still that of the current policy."""

    workspace: str
    token: str | None
    events: Sequence[Event]


def record_arguments(groups: Sequence[EventGroup], *, is_retry: bool = False) -> tuple[Any, ...]:
    """The arguments for `RECORD_SQL`. `is_retry` says that the events may already be in the log."""
    events = [event for group in groups for event in group.events]
    columns = zip(*events, strict=True) if events else [()] * len(Event._fields)
    return (
        is_retry,
        [group.workspace for group in groups],
        [group.token for group in groups],
        [len(group.events) for group in groups],
        *(
            column if name in _DRIVER_ENCODED_FIELDS else array_literal(column)
            for name, column in zip(Event._fields, columns, strict=True)
        ),
    )


async def append(connection: AsyncConnection, workspace: str, *events: Event) -> None:
    """Write events in the transaction that makes the change which they describe."""
    arguments = record_arguments([EventGroup(workspace, None, events)])
    await connection.exec_driver_sql(f"SELECT {RECORD_SQL}", arguments)


async def erase_details(connection: AsyncConnection, ids: Sequence[str]) -> int:
    """Erases the details of these events, and returns how many were erased.

    The database itself appends the `details_erased` event that lists them.
    """
    erased = await connection.exec_driver_sql("SELECT pdp_erase_details($1)", (list(ids),))
    return int(erased.scalar_one())
