"""Legal holds. What names a held person is neither erased nor removed by retention."""

import uuid
from datetime import UTC, datetime
from typing import Any

from pydantic import ConfigDict
from sqlalchemy import delete, func, insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit import writing
from pdp.audit.events import EventType, event_by
from pdp.auth.callers import Caller
from pdp.db.database import Database
from pdp.db.tables import legal_holds
from pdp.errors import NotFound
from pdp.formats.documents import Document, Name
from pdp.formats.times import format_moment
from pdp.privacy.mentions import Person

_LOCK_KEY = 0x686F6C6473
_row = legal_holds.c


class HoldRequest(Document):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"subject": "user:93", "reason": "Case 2026-114"}]}
    )

    subject: Name
    reason: Name


async def held(connection: AsyncConnection, workspace: str) -> list[Person]:
    """For a transaction that is about to remove data. A new hold waits for it to end."""
    await connection.execute(select(func.pg_advisory_xact_lock_shared(_LOCK_KEY)))
    subjects = await connection.scalars(select(_row.subject).where(_row.workspace == workspace))
    return [Person(subject) for subject in set(subjects)]


async def place(database: Database, caller: Caller, sent: HoldRequest) -> dict[str, Any]:
    hold, now = {"id": str(uuid.uuid4()), **sent.model_dump()}, datetime.now(UTC)
    async with database.transaction(caller.workspace) as connection:
        await connection.execute(select(func.pg_advisory_xact_lock(_LOCK_KEY)))
        await connection.execute(
            insert(legal_holds).values(workspace=caller.workspace, created_at=now, **hold)
        )
        await _log(connection, caller, "create", hold["id"], sent.model_dump())
    return hold | {"createdAt": format_moment(now)}


async def all_of(database: Database, caller: Caller) -> list[dict[str, Any]]:
    query = select(_row.id, _row.subject, _row.reason, _row.created_at).order_by(_row.created_at)
    async with database.transaction(caller.workspace) as connection:
        rows = await connection.execute(query.where(_row.workspace == caller.workspace))
    return [
        {"id": hold_id, "subject": subject, "reason": reason, "createdAt": format_moment(at)}
        for hold_id, subject, reason, at in rows
    ]


async def lift(database: Database, caller: Caller, hold_id: str) -> None:
    this = delete(legal_holds).where(_row.workspace == caller.workspace, _row.id == hold_id)
    async with database.transaction(caller.workspace) as connection:
        if (subject := await connection.scalar(this.returning(_row.subject))) is None:
            raise NotFound("there is no such hold")
        await _log(connection, caller, "delete", hold_id, {"subject": subject})


async def _log(
    connection: AsyncConnection, caller: Caller, action: str, hold_id: str, details: dict[str, Any]
) -> None:
    event = event_by(
        caller, EventType.HOLD_CHANGED, action, "legal_hold", resource_id=hold_id, details=details
    )
    await writing.append(connection, caller.workspace, event)
