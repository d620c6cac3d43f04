"""Pages of events, and their summary."""

import base64
import uuid
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.events import EventType
from pdp.audit.query import EventQuery, EventRow, Position, event_fields, event_json
from pdp.errors import BadInput
from pdp.formats.strict_json import dump_text
from pdp.formats.times import parse_moment

# A reader who pages by offset would skip events after a page that is cut short for its size.
OFFSET_PAGE_BYTES = 64_000_000


def _cursor(row: EventRow) -> str:
    return base64.urlsafe_b64encode(f"{row[1]} {row[0]}".encode()).decode().rstrip("=")


def _position(cursor: str) -> Position:
    try:
        moment, event_id = base64.urlsafe_b64decode(cursor + "==").decode().split(" ")
        return Position(parse_moment(moment), str(uuid.UUID(event_id)))
    except (ValueError, BadInput):
        raise BadInput("is not a `nextCursor` that we gave", ("cursor",)) from None


async def page(
    connection: AsyncConnection,
    query: EventQuery,
    limit: int,
    cursor: str | None,
    *,
    newest_first: bool = True,
    offset: int | None = None,
) -> bytes:
    """`{events, nextCursor}`. A page of large events is shorter than `limit`."""
    if cursor and offset:
        raise BadInput("cannot be used with cursor; send one of them", ("offset",))
    if offset is None or cursor:
        after = _position(cursor) if cursor else None
        rows = await query.page(connection, limit, after=after, newest_first=newest_first)
    else:
        rows = await query.page(
            connection, limit, offset=offset, newest_first=newest_first, max_bytes=OFFSET_PAGE_BYTES
        )
    more = rows and await query.page(
        connection, 1, after=Position.of(rows[-1]), newest_first=newest_first
    )
    next_cursor = dump_text(_cursor(rows[-1]) if more else None)
    return f'{{"events":[{",".join(map(event_json, rows))}],"nextCursor":{next_cursor}}}'.encode()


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
