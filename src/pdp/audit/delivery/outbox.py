"""The outbox: a message is queued in the transaction that causes it, and stays until delivered."""

import uuid
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import Text, any_, cast, delete, func, insert, literal, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.strict_json import dump_text
from pdp.base.formats.times import format_moment
from pdp.db.tables import outbox, webhooks

NATS = "nats"
# A message whose sender died is taken up again after this long.
_LEASE = timedelta(seconds=30)
_MAX_BACKOFF_SECONDS = 300
_EVENTS_PER_NATS_MESSAGE = 1000


class Topic(StrEnum):
    ALERT_FIRED = "alert.fired"
    APPROVAL_REQUESTED = "approval.requested"
    APPROVAL_ESCALATED = "approval.escalated"
    APPROVAL_RESOLVED = "approval.resolved"


class Message(NamedTuple):
    id: str
    payload: str
    attempts: int


async def announce(
    connection: AsyncConnection, workspace: str, topic: Topic, data: Mapping[str, Any]
) -> None:
    """Queue a message for each of the workspace's webhooks that wants the topic."""
    now = format_moment(datetime.now(UTC))
    payload = dump_text({"type": topic, "timestamp": now, "workspace": workspace, "data": data})
    hooks = webhooks.c
    messages = select(
        hooks.workspace,
        func.gen_random_uuid(),
        cast(hooks.id, Text),
        literal(payload),
        literal(0),
        func.now(),
    ).where(
        hooks.workspace == workspace,
        (func.cardinality(hooks.topics) == 0) | (literal(topic.value) == any_(hooks.topics)),
    )
    names = ("workspace", "id", "destination", "payload", "attempts", "due_at")
    await connection.execute(insert(outbox).from_select(names, messages))


async def mirror(connection: AsyncConnection, workspace: str, start: int, end: int) -> None:
    """Queue the sealed events at the positions from `start` up to `end`, exclusive, for NATS."""
    for first in range(start, end, _EVENTS_PER_NATS_MESSAGE):
        await connection.execute(
            insert(outbox).values(
                workspace=workspace,
                id=str(uuid.uuid4()),
                destination=NATS,
                payload=dump_text([first, min(end, first + _EVENTS_PER_NATS_MESSAGE)]),
                attempts=0,
                due_at=func.now(),
            )
        )


async def claim(
    connection: AsyncConnection, workspace: str, destination: str, limit: int
) -> list[Message]:
    """Take messages that are due. No other replica sends them until the lease runs out."""
    due = (
        select(outbox.c.id)
        .where(outbox.c.workspace == workspace, outbox.c.destination == destination)
        .where(outbox.c.due_at <= func.now())
        .order_by(outbox.c.due_at)
        .limit(limit)
        .with_for_update(skip_locked=True)
        .cte()
        .prefix_with("MATERIALIZED")
    )
    claimed = await connection.execute(
        update(outbox)
        .where(outbox.c.workspace == workspace, outbox.c.id == due.c.id)
        .values(due_at=func.now() + _LEASE, attempts=outbox.c.attempts + 1)
        .returning(outbox.c.id, outbox.c.payload, outbox.c.attempts)
    )
    return [Message(*row) for row in claimed]


async def record_attempt(
    connection: AsyncConnection, workspace: str, message: Message, failure: str | None
) -> None:
    """Delete a delivered message, or schedule a failed one's retry with exponential backoff."""
    is_message = (outbox.c.workspace == workspace, outbox.c.id == message.id)
    if failure is None:
        await connection.execute(delete(outbox).where(*is_message))
    else:
        backoff = timedelta(seconds=min(2 ** min(message.attempts - 1, 20), _MAX_BACKOFF_SECONDS))
        retry = (
            update(outbox)
            .where(*is_message)
            .values(due_at=func.now() + backoff, last_error=failure)
        )
        await connection.execute(retry)
