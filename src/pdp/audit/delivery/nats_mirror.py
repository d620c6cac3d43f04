"""Publishes sealed events to NATS JetStream: only permanent columns, so no person is named."""

import asyncio
from contextlib import suppress

import nats.errors
from nats.aio.client import Client
from nats.js import JetStreamContext
from nats.js.errors import NotFoundError, ServiceUnavailableError
from sqlalchemy import select

from pdp.audit.delivery.outbox import Message
from pdp.audit.log.events import COLUMNS
from pdp.audit.log.store import shown
from pdp.base.formats import strict_json
from pdp.db.database import Database
from pdp.db.tables import audit_leaves, audit_log

SUBJECT = "system.AuditLogEntry"
_STREAM = "PDP_AUDIT"
_TIMEOUT_SECONDS = 10
_IN_FLIGHT = 50


async def _ignore(_error: Exception) -> None:
    """Stops the library from logging each failure. The outbox stores it with the message."""


def _cause_of(error: Exception) -> str:
    if isinstance(error, ServiceUnavailableError) and not error.description:
        return "JetStream is not enabled, or has no leader"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    return str(error).removeprefix("nats: ") or type(error).__name__


class NatsMirror:
    def __init__(self, database: Database, url: str) -> None:
        self._database = database
        self._servers = [server.strip() for server in url.split(",")]
        self._client: Client | None = None
        self._connecting = asyncio.Lock()

    async def send(self, workspace: str, message: Message) -> str | None:
        """Publishes the range of events that the message names. Returns the failure, if any."""
        start, end = strict_json.load_stored(message.payload)
        leaves = audit_leaves.c
        query = (
            select(*(shown(name) for name in COLUMNS if name in audit_log.c))
            .add_columns(leaves.workspace, leaves.position)
            .join_from(audit_leaves, audit_log, audit_log.c.id == leaves.event_id)
            .where(leaves.workspace == workspace, leaves.position >= start, leaves.position < end)
            .order_by(leaves.position)
        )
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                stream = await self._connected()
                async with self._database.transaction(workspace) as connection:
                    events = [dict(row) for row in (await connection.execute(query)).mappings()]
                for first in range(0, len(events), _IN_FLIGHT):
                    await asyncio.gather(
                        *(
                            # JetStream drops a repeat of this id within its duplicate window.
                            stream.publish(
                                SUBJECT,
                                strict_json.dump(event),
                                headers={"Nats-Msg-Id": event["id"]},
                            )
                            for event in events[first : first + _IN_FLIGHT]
                        )
                    )
        except (nats.errors.Error, OSError) as error:
            await self.close()
            return f"NATS did not take it: {_cause_of(error)}"
        return None

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None and client.is_connected:
            with suppress(nats.errors.Error, OSError):
                await asyncio.wait_for(client.close(), 1)

    async def _connected(self) -> JetStreamContext:
        async with self._connecting:
            if self._client is None or not self._client.is_connected:
                self._client = client = Client()
                # The outbox does the retrying.
                await client.connect(
                    self._servers,
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    error_cb=_ignore,
                )
                try:
                    await client.jetstream().find_stream_name_by_subject(SUBJECT)
                except NotFoundError:
                    await client.jetstream().add_stream(name=_STREAM, subjects=[SUBJECT])
                return client.jetstream()
            return self._client.jetstream()
