"""Approval requests in Postgres. Each change goes with its event and its webhook message."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import ARRAY, Uuid, any_, literal, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals.model import Approval, Status
from pdp.audit.delivery import outbox
from pdp.audit.delivery.outbox import Topic
from pdp.audit.log.events import Event, EventType, event_by
from pdp.auth.callers import Caller
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.db.tables import Query, approvals

CLEANED = '"reading":null,"loggable":null}'
"""In the stored form of a request that has forgotten its content."""

# Neither the arguments nor the attributes: a receiver that needs them can ask, with its own token.
_ANNOUNCED = (
    "id",
    "status",
    "ruleId",
    "action",
    "toolName",
    "pluginId",
    "expiresAt",
    "escalatedTo",
)


def of_workspace(workspace: str) -> Query:
    return select(approvals.c.body).where(approvals.c.workspace == workspace)


async def fetch(connection: AsyncConnection, query: Query) -> list[Approval]:
    return [Approval.from_stored(load_stored(body)) for body in await connection.scalars(query)]


async def find(
    connection: AsyncConnection, workspace: str, ids: Collection[str], *, lock: bool = False
) -> dict[str, Approval]:
    among = any_(literal(list(ids), ARRAY(Uuid(as_uuid=False))))
    query = of_workspace(workspace).where(approvals.c.id == among)
    found = await fetch(connection, query.with_for_update() if lock else query)
    return {approval.id: approval for approval in found}


async def write(connection: AsyncConnection, workspace: str, approval: Approval) -> None:
    changing = {
        "status": approval.status,
        # It changes when the request ends, so that no secret can be guessed from it.
        "question": approval.question,
        "body": dump_text(approval.stored()),
        "due_at": approval.due_at,
    }
    row = insert(approvals).values(
        workspace=workspace,
        id=approval.id,
        actor_id=approval.actor_id,
        created_at=approval.created_at,
        expires_at=approval.expires_at,
        **changing,
    )
    await connection.execute(row.on_conflict_do_update(approvals.primary_key, set_=changing))


async def save(
    connection: AsyncConnection,
    author: Caller,
    approval: Approval,
    event_type: EventType,
    now: datetime,
    **details: Any,
) -> Event:
    """Returns the event, for the caller to append in the same transaction."""
    await write(connection, author.workspace, approval)
    if topic := _topic(event_type, approval.status):
        shown = approval.shown(now)
        data = {name: shown[name] for name in _ANNOUNCED} | {"actorId": approval.actor_id}
        await outbox.announce(connection, author.workspace, topic, data)
    return event_by(
        author,
        event_type,
        _ACTIONS[event_type],
        "approval",
        resource_id=approval.id,
        rule_id=approval.rule_id,
        owner_id=approval.owner_id,
        plugin=approval.plugin,
        details={"status": approval.status, "decision_id": approval.decision_id, **details},
    )


_ACTIONS = {
    EventType.APPROVAL_REQUESTED: "request",
    EventType.APPROVAL_GIVEN: "approve",
    EventType.APPROVAL_DENIED: "deny",
    EventType.APPROVAL_CANCELLED: "cancel",
    EventType.APPROVAL_ESCALATED: "escalate",
    EventType.APPROVAL_EXPIRED: "expire",
    EventType.APPROVAL_USED: "redeem",
}


def _topic(event_type: EventType, status: Status) -> Topic | None:
    if event_type is EventType.APPROVAL_REQUESTED:
        return Topic.APPROVAL_REQUESTED
    if event_type is EventType.APPROVAL_ESCALATED:
        return Topic.APPROVAL_ESCALATED
    return None if status in (Status.PENDING, Status.USED) else Topic.APPROVAL_RESOLVED
