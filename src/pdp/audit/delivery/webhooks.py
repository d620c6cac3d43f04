"""Webhooks: where they may point, how an admin manages them, and how one call is signed."""

import asyncio
import hmac
import secrets
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import httpx
from pydantic import Field
from sqlalchemy import Text, cast, delete, func, insert, select

from pdp.audit.delivery.outbox import Message, Topic
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import Event, EventType, event_by
from pdp.audit.tlog.notes import from_base64, to_base64
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, NotFound
from pdp.base.formats.documents import Document, validate
from pdp.base.formats.times import format_moment
from pdp.db.database import Database
from pdp.db.tables import outbox, webhooks

_TIMEOUT_SECONDS = 10
_SECRET_PREFIX = "whsec_"


class WebhookSpec(Document):
    url: str = Field(max_length=2000)
    topics: list[Topic] = Field([], description="None means all.")


def url_refusal(url: str, allowed_hosts: Sequence[str]) -> str | None:
    """The reason why a webhook may not point at `url`, or None if it may.

    The URL is parsed by httpx, which will also connect to it, so the check and the call cannot see
    different hosts.
    """
    try:
        parsed = httpx.URL(url)
        host = parsed.raw_host.decode()
    except (httpx.InvalidURL, ValueError):
        return "is not a URL"
    if parsed.scheme not in ("http", "https") or not host or parsed.userinfo:
        return "must be an http or https address, without a user name or password"
    name = f"[{host}]" if ":" in host else host
    port = parsed.port or (443 if parsed.scheme == "https" else 80)
    if {host, name, f"{name}:{port}"}.isdisjoint(entry.lower() for entry in allowed_hosts):
        return "has a host that is not in PDP_WEBHOOK_ALLOWED_HOSTS"
    return None


def signed_headers(secret: str, message: Message) -> dict[str, str]:
    """The signed headers of a call, in the Standard Webhooks format that its libraries verify."""
    now = str(int(time.time()))
    key = from_base64(secret.removeprefix(_SECRET_PREFIX))
    signature = hmac.digest(key, f"{message.id}.{now}.{message.payload}".encode(), "sha256")
    return {
        "content-type": "application/json",
        "webhook-id": message.id,
        "webhook-timestamp": now,
        "webhook-signature": f"v1,{to_base64(signature)}",
    }


@dataclass
class Webhooks:
    """Creates, lists and deletes a workspace's webhooks, and sends messages to them."""

    database: Database
    allowed_hosts: Sequence[str]

    async def create(self, caller: Caller, sent: Any) -> dict[str, Any]:
        spec = validate(WebhookSpec, sent)
        if refusal := url_refusal(spec.url, self.allowed_hosts):
            raise BadInput(refusal, ("url",))
        secret = _SECRET_PREFIX + to_base64(secrets.token_bytes(32))
        hook = {"id": str(uuid.uuid4()), **spec.model_dump(mode="json"), "secret": secret}
        now = datetime.now(UTC)
        async with self.database.transaction(caller.workspace) as connection:
            await connection.execute(
                insert(webhooks).values(workspace=caller.workspace, created_at=now, **hook)
            )
            # A webhook's path often holds a credential, so only its host is logged.
            details = {"host": httpx.URL(spec.url).host, "topics": spec.topics}
            event = _change_event(caller, "create", hook["id"], details)
            await audit_store.append(connection, caller.workspace, event)
        return {**hook, "createdAt": format_moment(now)}

    async def all_of(self, caller: Caller) -> list[dict[str, Any]]:
        hooks = webhooks.c
        waiting = (outbox.c.workspace == hooks.workspace) & (
            outbox.c.destination == cast(hooks.id, Text)
        )
        query = (
            select(hooks.id, hooks.url, hooks.topics, hooks.created_at)
            .add_columns(func.count(outbox.c.id), func.max(outbox.c.last_error))
            .outerjoin(outbox, waiting)
            .where(hooks.workspace == caller.workspace)
            .group_by(hooks.workspace, hooks.id)
            .order_by(hooks.created_at)
        )
        names = ("id", "url", "topics", "createdAt", "waiting", "lastError")
        async with self.database.transaction(caller.workspace) as connection:
            found = [dict(zip(names, row, strict=True)) for row in await connection.execute(query)]
        return [hook | {"createdAt": format_moment(hook["createdAt"])} for hook in found]

    async def delete(self, caller: Caller, hook_id: str) -> None:
        workspace = caller.workspace
        async with self.database.transaction(workspace) as connection:
            is_hook = (webhooks.c.workspace == workspace, webhooks.c.id == hook_id)
            if not (await connection.execute(delete(webhooks).where(*is_hook))).rowcount:
                raise NotFound("there is no such webhook")
            queued = (outbox.c.workspace == workspace, outbox.c.destination == hook_id)
            dropped = (await connection.execute(delete(outbox).where(*queued))).rowcount
            event = _change_event(caller, "delete", hook_id, {"undelivered": dropped})
            await audit_store.append(connection, workspace, event)

    async def send(self, workspace: str, hook_id: str, message: Message) -> str | None:
        """Posts the message to the webhook. Returns the failure, if any.

        A message for a deleted webhook counts as delivered.
        """
        query = select(webhooks.c.url, webhooks.c.secret).where(
            webhooks.c.workspace == workspace, webhooks.c.id == hook_id
        )
        async with self.database.transaction(workspace) as connection:
            hook = (await connection.execute(query)).first()
        if hook is None:
            return None
        # The operator may have withdrawn the host since the webhook was saved.
        if refusal := url_refusal(hook.url, self.allowed_hosts):
            return f"the address {refusal}"
        headers = signed_headers(hook.secret, message)
        try:
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                self._client.stream(
                    "POST", hook.url, content=message.payload, headers=headers
                ) as r,
            ):
                return None if r.is_success else f"the receiver answered {r.status_code}"
        except (httpx.HTTPError, TimeoutError) as error:
            return f"the receiver could not be reached ({type(error).__name__})"

    @cached_property
    def _client(self) -> httpx.AsyncClient:
        # A redirect could lead to a host that is not allowed.
        return httpx.AsyncClient(follow_redirects=False, timeout=None)


def _change_event(caller: Caller, action: str, hook_id: str, details: dict[str, Any]) -> Event:
    return event_by(
        caller, EventType.WEBHOOK_CHANGED, action, "webhook", resource_id=hook_id, details=details
    )
