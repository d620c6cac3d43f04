"""The log as a stream of CSV, JSON or NDJSON."""

from collections.abc import AsyncIterator, Iterable, Sequence
from enum import StrEnum

from pdp.audit import writing
from pdp.audit.events import EventType, event_by
from pdp.audit.filters import EventFilter
from pdp.audit.query import COLUMNS, PLAIN_COLUMNS, EventQuery, EventRow, newest_timestamp, pages
from pdp.auth.callers import Caller
from pdp.db.database import Database
from pdp.formats import spreadsheet
from pdp.formats.strict_json import dump_text


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"
    NDJSON = "ndjson"


async def export(
    database: Database, caller: Caller, wanted: EventFilter, form: Format
) -> AsyncIterator[bytes]:
    """Record the export, then return its stream: every match that was committed by now."""
    async with database.transaction(caller.workspace) as connection:
        through = await newest_timestamp(connection, caller.workspace)
        details = {"format": form, "filter": wanted.described()}
        event = event_by(caller, EventType.AUDIT_EXPORTED, "export", "audit_log", details=details)
        await writing.append(connection, caller.workspace, event)
    return _WRITERS[form](pages(database, EventQuery(caller.workspace, wanted), through))


def event_json(row: EventRow) -> str:
    """The stored JSON is spliced in as it is, so no number or key order is ever rewritten."""
    plain = dump_text(dict(zip(PLAIN_COLUMNS, row, strict=False)))
    args, context, details = (text or "null" for text in row[len(PLAIN_COLUMNS) : len(COLUMNS)])
    return f'{plain[:-1]},"args":{args},"context":{context},"details":{details}}}'


async def _csv(events: AsyncIterator[Sequence[EventRow]]) -> AsyncIterator[bytes]:
    yield spreadsheet.BYTE_ORDER_MARK + spreadsheet.to_csv([COLUMNS])
    async for rows in events:
        yield spreadsheet.to_csv(rows)


async def _json(events: AsyncIterator[Sequence[EventRow]]) -> AsyncIterator[bytes]:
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


_WRITERS = {Format.CSV: _csv, Format.JSON: _json, Format.NDJSON: _ndjson}
