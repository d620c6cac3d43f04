"""Legal holds. A record that names a held person is neither erased nor removed by retention."""

import uuid
from datetime import UTC, datetime
from typing import Any

from pydantic import ConfigDict
from sqlalchemy import Text, cast, delete, func, insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery
from pdp.auth.callers import Caller
from pdp.base.errors import NotFound
from pdp.base.formats.documents import Document, Name, TrimmedName
from pdp.base.formats.times import format_moment
from pdp.db.database import Database
from pdp.db.tables import audit_detail, legal_holds
from pdp.rights.device_ownership import devices_of
from pdp.rights.mentions import Person

_LOCK_KEY = 0x686F6C6473
_row = legal_holds.c


class HoldRequest(Document):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"subject": "user:93", "reason": "Case 2026-114"}]}
    )

    subject: TrimmedName
    reason: Name


async def held(connection: AsyncConnection, workspace: str) -> list[Person]:
    """The held people and their devices, for a transaction that is about to remove data.

    This takes a shared lock, so placing a new hold waits until that transaction ends.
    """
    await connection.execute(select(func.pg_advisory_xact_lock_shared(_LOCK_KEY)))
    subjects = await connection.scalars(select(_row.subject).where(_row.workspace == workspace))
    people = set(subjects)
    return list(map(Person, people.union(await devices_of(connection, workspace, people))))


async def place(database: Database, caller: Caller, sent: HoldRequest) -> dict[str, Any]:
    hold, now = {"id": str(uuid.uuid4()), **sent.model_dump()}, datetime.now(UTC)
    async with database.transaction(caller.workspace) as connection:
        await connection.execute(select(func.pg_advisory_xact_lock(_LOCK_KEY)))
        await connection.execute(
            insert(legal_holds).values(workspace=caller.workspace, created_at=now, **hold)
        )
        await _log(connection, caller, "create", hold["id"], sent.model_dump())
    return hold | {"createdAt": format_moment(now), "placedBy": caller.id}


async def all_of(database: Database, caller: Caller) -> list[dict[str, Any]]:
    placing = EventQuery(caller.workspace, EventFilter()).narrowed(
        event_type=EventType.HOLD_CHANGED, action="create"
    )
    placing = placing.only(audit_detail.c.resource_id == cast(_row.id, Text))
    admin = placing.select(audit_detail.c.actor_id).limit(1).scalar_subquery()
    query = select(_row.id, _row.subject, _row.reason, _row.created_at, admin)
    query = query.order_by(_row.created_at)
    async with database.transaction(caller.workspace) as connection:
        rows = await connection.execute(query.where(_row.workspace == caller.workspace))
    return [
        {
            "id": hold_id,
            "subject": subject,
            "reason": reason,
            "createdAt": format_moment(at),
            "placedBy": by,
        }
        for hold_id, subject, reason, at, by in rows
    ]


async def lift(database: Database, caller: Caller, hold_id: str) -> None:
    deletion = delete(legal_holds).where(_row.workspace == caller.workspace, _row.id == hold_id)
    async with database.transaction(caller.workspace) as connection:
        if (subject := await connection.scalar(deletion.returning(_row.subject))) is None:
            raise NotFound("there is no such hold")
        await _log(connection, caller, "delete", hold_id, {"subject": subject})


async def _log(
    connection: AsyncConnection, caller: Caller, action: str, hold_id: str, details: dict[str, Any]
) -> None:
    event = event_by(
        caller, EventType.HOLD_CHANGED, action, "legal_hold", resource_id=hold_id, details=details
    )
    await audit_store.append(connection, caller.workspace, event)
