"""Approval requests in Postgres. Each change goes with its event and its webhook message."""

import uuid
from collections.abc import Collection, Sequence
from datetime import datetime
from operator import itemgetter
from typing import Any

from sqlalchemy import ARRAY, ColumnElement, Uuid, any_, literal, or_, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals.model import OPEN, Approval, Status
from pdp.audit.delivery import outbox
from pdp.audit.delivery.outbox import Topic
from pdp.audit.log.events import Event, EventType, event_by
from pdp.auth.callers import Caller
from pdp.base.formats.cursors import Cursors
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.db.database import Database
from pdp.db.paging import Keyset, Page, Paging, SortColumn
from pdp.db.tables import Query, approvals

CLEANED = '"reading":null,"loggable":null}'
"""Text that the stored JSON of a request contains once `forget_content` has run."""

# The fields of a webhook message. Arguments and attributes are left out: a receiver that needs them
# can fetch the request with its own token.
_WEBHOOK_FIELDS = (
    "id",
    "status",
    "ruleId",
    "action",
    "toolName",
    "pluginId",
    "expiresAt",
    "escalatedTo",
)
_NEWEST_FIRST = Keyset(
    Cursors("approval requests", (datetime, uuid.UUID)),
    (SortColumn(approvals.c.created_at, descending=True), SortColumn(approvals.c.id)),
)
_IS_UNCLEANED = approvals.c.status.not_in(OPEN) & ~approvals.c.body.contains(CLEANED)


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


async def page(
    connection: AsyncConnection,
    workspace: str,
    statuses: Sequence[Status],
    paging: Paging,
    now: datetime,
) -> Page[Approval]:
    """Lists requests by status. An open one past its expiry counts as expired despite its row."""
    row = approvals.c
    is_current = row.status.not_in(OPEN) | (row.expires_at > now)
    wanted: list[ColumnElement[bool]] = [row.status.in_(statuses) & is_current]
    if Status.EXPIRED in statuses:
        wanted.append(~is_current)
    query = of_workspace(workspace).where(or_(*wanted))
    bodies = await _NEWEST_FIRST.page(connection, workspace, query, paging, itemgetter(0))
    return bodies.map(lambda body: Approval.from_stored(load_stored(body)))


async def workspaces_with_due(database: Database, now: datetime) -> Sequence[str]:
    return await database.workspaces_in(approvals, approvals.c.due_at <= now)


async def lock_due(connection: AsyncConnection, workspace: str, now: datetime) -> list[Approval]:
    """Locks a batch of requests that are due to expire or escalate, skipping any locked ones."""
    due = of_workspace(workspace).where(approvals.c.due_at <= now).limit(500)
    return await fetch(connection, due.with_for_update(skip_locked=True))


async def workspaces_with_uncleaned(database: Database) -> Sequence[str]:
    return await database.workspaces_in(approvals, _IS_UNCLEANED)


async def lock_uncleaned(connection: AsyncConnection, workspace: str, after: str) -> list[Approval]:
    """Locks the next batch of ended requests, in order of id, that still hold their content."""
    row = approvals.c
    some = of_workspace(workspace).where(_IS_UNCLEANED, row.id > after).order_by(row.id).limit(200)
    return await fetch(connection, some.with_for_update(skip_locked=True))


async def write(connection: AsyncConnection, workspace: str, approval: Approval) -> None:
    changing = {
        "status": approval.status,
        # This digest covers the arguments. It is rewritten when the request ends and they are
        # masked, so that nobody can test guesses of a secret against it.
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
    """Writes the request, and queues its webhook message if the change has one.

    Returns the change's event, which the caller must append in the same transaction.
    """
    await write(connection, author.workspace, approval)
    if topic := _topic(event_type, approval.status):
        shown = approval.as_json(now)
        data = {name: shown[name] for name in _WEBHOOK_FIELDS} | {"actorId": approval.actor_id}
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
