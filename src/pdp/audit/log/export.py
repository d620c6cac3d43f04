"""Exports the audit log as a stream of CSV, JSON or NDJSON."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

from pdp.audit.log import store
from pdp.audit.log.events import COLUMNS, PLAIN_COLUMNS, EventType, event_by
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, EventRow, event_json, newest_timestamp, pages
from pdp.auth.callers import Caller
from pdp.base.formats import spreadsheet
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.db.database import Database

Redact = Callable[[Any], Awaitable[Any]]


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"
    NDJSON = "ndjson"


async def record(
    database: Database, caller: Caller, wanted: EventFilter, form: str, **options: bool
) -> tuple[str, datetime | None]:
    """Log an export. Returns its event's id, and the time of the newest event before it."""
    async with database.transaction(caller.workspace) as connection:
        through = await newest_timestamp(connection, caller.workspace)
        details = {"format": form, "filter": wanted.described(), **options}
        event = event_by(caller, EventType.AUDIT_EXPORTED, "export", "audit_log", details=details)
        await store.append(connection, caller.workspace, event)
    return event.id, through


async def export(
    database: Database,
    caller: Caller,
    wanted: EventFilter,
    form: Format,
    redact: Redact | None = None,
) -> AsyncIterator[bytes]:
    """Record the export, then return its stream: every match that was committed by now."""
    _, through = await record(
        database, caller, wanted, form, **({"redact": True} if redact else {})
    )
    query = EventQuery(caller.workspace, wanted, all_text=form is Format.CSV)
    events = pages(database, query, through)
    return _WRITERS[form](_redacted(events, redact) if redact else events)


async def _redacted(
    events: AsyncIterator[Sequence[EventRow]], redact: Redact
) -> AsyncIterator[Sequence[EventRow]]:
    plain = len(PLAIN_COLUMNS)
    async for rows in events:
        # The first two columns, the id and the time, are not redacted. The service made them, and a
        # detector could mistake their digits for personal data.
        parsed = [
            [*row[2:plain], *(load_stored(t) if t else t for t in row[plain:])] for row in rows
        ]
        yield [
            [
                *row[:2],
                *clean[: plain - 2],
                *(dump_text(v) if isinstance(v, dict) else v for v in clean[plain - 2 :]),
            ]
            for row, clean in zip(rows, await redact(parsed), strict=True)
        ]


async def _csv(events: AsyncIterator[Sequence[EventRow]]) -> AsyncIterator[bytes]:
    yield spreadsheet.heading(COLUMNS)
    async for rows in events:
        yield spreadsheet.to_csv(rows)


async def json_array(events: AsyncIterator[Sequence[EventRow]]) -> AsyncIterator[bytes]:
    yield b"["
    separator = "\n"
    async for rows in events:
        yield (separator + ",\n".join(map(event_json, rows))).encode()
        separator = ",\n"
    yield b"\n]\n"


async def _ndjson(events: AsyncIterator[Sequence[EventRow]]) -> AsyncIterator[bytes]:
    async for rows in events:
        yield ndjson_lines(map(event_json, rows))


def ndjson_lines(documents: Iterable[str]) -> bytes:
    lines = "\n".join(documents) + "\n"
    # JSON allows these raw inside a string, but many line readers break at them.
    for character in "\x85\u2028\u2029":
        lines = lines.replace(character, f"\\u{ord(character):04x}")
    return lines.encode()


_WRITERS = {Format.CSV: _csv, Format.JSON: json_array, Format.NDJSON: _ndjson}
