"""Creating, listing and deleting alert rules."""

import uuid
from datetime import UTC, datetime
from typing import Any

from pdp.audit.alerts import store
from pdp.audit.alerts.schemas import AlertRule
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import Event, EventType, event_by
from pdp.auth.callers import Caller
from pdp.base.errors import NotFound
from pdp.base.formats.documents import (
    validate,
)
from pdp.base.formats.times import format_moment
from pdp.db.database import Database


async def create(database: Database, caller: Caller, sent: Any) -> dict[str, Any]:
    body = validate(AlertRule, sent).model_dump()
    rule_id, now, workspace = str(uuid.uuid4()), datetime.now(UTC), caller.workspace
    async with database.transaction(workspace) as connection:
        await store.add_rule(connection, workspace, rule_id, body, now)
        await audit_store.append(
            connection, workspace, _change_event(caller, "create", rule_id, body)
        )
    return {"id": rule_id, **body, "createdAt": format_moment(now)}


async def all_of(database: Database, caller: Caller) -> list[dict[str, Any]]:
    async with database.transaction(caller.workspace) as connection:
        rows = await store.rules(connection, caller.workspace)
    return [{"id": i, **body, "createdAt": format_moment(at)} for i, body, at in rows]


async def remove(database: Database, caller: Caller, rule_id: str) -> None:
    workspace = caller.workspace
    async with database.transaction(workspace) as connection:
        body = await store.delete_rule(connection, workspace, rule_id)
        if body is None:
            raise NotFound("there is no such alert rule")
        event = _change_event(caller, "delete", rule_id, body)
        await audit_store.append(connection, workspace, event)


def _change_event(caller: Caller, action: str, rule_id: str, body: dict[str, Any]) -> Event:
    return event_by(
        caller,
        EventType.ALERT_RULE_CHANGED,
        action,
        "alert_rule",
        resource_id=rule_id,
        details=body,
    )
