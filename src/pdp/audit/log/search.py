"""Reads the audit log a page at a time, and summarises it."""

import base64
import uuid
from datetime import datetime
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.audit.log.store import PAGE_BYTES, EventQuery, EventRow, Position, event_fields, event_json
from pdp.base.errors import BadInput
from pdp.base.formats.cursors import Cursors
from pdp.base.formats.strict_json import dump_text
from pdp.base.formats.times import parse_moment
from pdp.db.paging import Page, Paging

# Paging by offset has a higher size limit than `PAGE_BYTES`, because the reader would skip events
# after a page that was cut short.
_OFFSET_PAGE_BYTES = 64_000_000
_NEWEST_FIRST = Cursors("audit events", (datetime, uuid.UUID))
_OLDEST_FIRST = Cursors("trail of a resource", (datetime, uuid.UUID))
_ACCEPT_LEGACY_CURSORS = (_NEWEST_FIRST, _OLDEST_FIRST)


def _legacy_position(cursor: str) -> Position | None:
    """Parses a cursor of the first release, or returns None if this is not one.

    Callers may have kept such a cursor, which held only a time and an id.
    """
    try:
        moment, event_id = base64.urlsafe_b64decode(cursor + "==").decode().split(" ")
        return Position(parse_moment(moment), str(uuid.UUID(event_id)))
    except (ValueError, BadInput):
        return None


async def rows(
    connection: AsyncConnection,
    query: EventQuery,
    paging: Paging,
    cursors: Cursors,
    *,
    newest_first: bool = True,
) -> Page[EventRow]:
    """One page of events, with the next page's cursor. Large events make the page shorter."""
    after = None
    if cursor := paging.cursor:
        after = _legacy_position(cursor) if cursors in _ACCEPT_LEGACY_CURSORS else None
        after = after or Position(*cursors.read(query.workspace, cursor))
    found = await query.page(
        connection,
        paging.limit,
        after=after,
        newest_first=newest_first,
        offset=paging.offset or 0,
        max_bytes=PAGE_BYTES if paging.offset is None else _OFFSET_PAGE_BYTES,
    )
    last = Position.of(found[-1]) if found else None
    if last and await query.page(connection, 1, after=last, newest_first=newest_first):
        return Page(found, cursors.write(query.workspace, last))
    return Page(found, None)


async def page(
    connection: AsyncConnection, query: EventQuery, paging: Paging, *, newest_first: bool = True
) -> bytes:
    """One page of events, as the JSON `{events, nextCursor}`."""
    cursors = _NEWEST_FIRST if newest_first else _OLDEST_FIRST
    found = await rows(connection, query, paging, cursors, newest_first=newest_first)
    events, next_cursor = ",".join(map(event_json, found.items)), dump_text(found.next_cursor)
    return f'{{"events":[{events}],"nextCursor":{next_cursor}}}'.encode()


async def newest(
    connection: AsyncConnection, query: EventQuery, limit: int
) -> list[dict[str, Any]]:
    return [event_fields(row) for row in await query.page(connection, limit, newest_first=True)]


async def summary(connection: AsyncConnection, query: EventQuery) -> dict[str, Any]:
    decisions = query.narrowed(event_type=EventType.POLICY_EVALUATED)
    return {
        "total": await query.count(connection),
        "byEventType": await query.counts(connection, "event_type"),
        "byDecision": await decisions.counts(connection, "decision"),
        "byOutcome": await decisions.counts(connection, "outcome"),
        "byRule": await decisions.counts(connection, "rule_id"),
        "byActor": await query.counts(connection, "actor_id"),
        "byAction": await query.counts(connection, "action"),
        "byResourceType": await query.counts(connection, "resource_type"),
    }
