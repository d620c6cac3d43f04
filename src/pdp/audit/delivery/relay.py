"""Delivers the messages in the outbox."""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING

from sqlalchemy import func, select

from pdp.audit.delivery import outbox
from pdp.audit.delivery.outbox import NATS, Message
from pdp.audit.delivery.webhooks import Webhooks
from pdp.base import metrics
from pdp.base.errors import Unavailable
from pdp.base.logs import log
from pdp.db import tables
from pdp.db.database import Database

if TYPE_CHECKING:
    from pdp.audit.delivery.nats_mirror import NatsMirror

_WEBHOOK_CALLS_AT_ONCE = 4


class OutboxRelay:
    """Runs one delivery task for each destination, so that a slow one delays no other."""

    def __init__(self, database: Database, webhooks: Webhooks, nats_url: str | None) -> None:
        self._database = database
        self._webhooks = webhooks
        self._nats: NatsMirror | None = None
        self._running: dict[tuple[str, str], asyncio.Task[None]] = {}
        if nats_url:
            from pdp.audit.delivery import nats_mirror

            self._nats = nats_mirror.NatsMirror(database, nats_url)

    async def start_deliveries(self) -> None:
        """The background job: starts a task for each destination with messages due and no task."""
        self._running = {key: task for key, task in self._running.items() if not task.done()}
        queued = tables.outbox.c
        due = [queued.due_at <= func.now()]
        if self._nats is None:
            due.append(queued.destination != NATS)
        for workspace in await self._database.workspaces_in(tables.outbox, *due):
            query = select(queued.destination).where(queued.workspace == workspace, *due).distinct()
            async with self._database.transaction(workspace) as connection:
                destinations = list(await connection.scalars(query))
            for destination in destinations:
                if (key := (workspace, destination)) not in self._running:
                    self._running[key] = asyncio.create_task(self._deliver(*key))

    async def close(self) -> None:
        for task in self._running.values():
            task.cancel()
        await asyncio.gather(*self._running.values(), return_exceptions=True)
        if self._nats:
            await self._nats.close()

    async def _deliver(self, workspace: str, destination: str) -> None:
        """Sends one destination's messages, until none is due or a delivery fails."""
        kind, limit = (NATS, 1) if destination == NATS else ("webhook", _WEBHOOK_CALLS_AT_ONCE)
        with suppress(Unavailable):
            while True:
                async with self._database.transaction(workspace) as connection:
                    messages = await outbox.claim(connection, workspace, destination, limit)
                if not messages:
                    return
                sending = (self._send(workspace, destination, message) for message in messages)
                failures = await asyncio.gather(*sending)
                async with self._database.transaction(workspace) as connection:
                    for message, failure in zip(messages, failures, strict=True):
                        await outbox.record_attempt(connection, workspace, message, failure)
                        metrics.DELIVERIES.labels(kind, "failed" if failure else "delivered").inc()
                if cause := next(filter(None, failures), None):
                    log.warning("delivery_failed", workspace=workspace, to=destination, cause=cause)
                    return

    async def _send(self, workspace: str, destination: str, message: Message) -> str | None:
        if destination == NATS and self._nats:
            return await self._nats.send(workspace, message)
        return await self._webhooks.send(workspace, destination, message)
