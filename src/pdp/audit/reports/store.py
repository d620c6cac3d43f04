"""Reports in Postgres."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, RowMapping, delete, exists, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.db.tables import audit_log, audit_reports

_row = audit_reports.c


def _is_report(workspace: str, report_id: str) -> ColumnElement[bool]:
    return (_row.workspace == workspace) & (_row.id == report_id)


async def add(connection: AsyncConnection, **columns: Any) -> None:
    await connection.execute(insert(audit_reports).values(**columns))


async def headings(connection: AsyncConnection, workspace: str) -> Sequence[RowMapping]:
    """Every report without its content, newest first."""
    query = select(*(column for column in _row if column.name != "content"))
    query = query.where(_row.workspace == workspace).order_by(_row.created_at.desc())
    return (await connection.execute(query)).mappings().all()


async def find(
    connection: AsyncConnection, workspace: str, report_id: str, *, lock: bool
) -> RowMapping | None:
    query = select(audit_reports).where(_is_report(workspace, report_id))
    return (await connection.execute(query.with_for_update() if lock else query)).mappings().first()


async def change(
    connection: AsyncConnection, workspace: str, report_id: str, **columns: Any
) -> None:
    await connection.execute(
        update(audit_reports).where(_is_report(workspace, report_id)).values(**columns)
    )


async def remove(connection: AsyncConnection, workspace: str, report_id: str) -> None:
    await connection.execute(delete(audit_reports).where(_is_report(workspace, report_id)))


async def is_finalized_in_log(
    connection: AsyncConnection, workspace: str, content_hash: str
) -> bool:
    """Whether the log has the event that finalized a report with this hash."""
    event = audit_log.c
    logged = exists().where(
        event.workspace == workspace,
        event.event_type == EventType.REPORT_CHANGED,
        event.action == "finalize",
        event.reason == content_hash,
    )
    return bool(await connection.scalar(select(logged)))
