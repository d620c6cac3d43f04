"""Alert rules, as admins write and manage them."""

import uuid
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, field_validator
from pydantic.alias_generators import to_snake
from sqlalchemy import delete, insert, select

from pdp.audit.log import writing
from pdp.audit.log.events import REPORTED, Event, EventType, event_by
from pdp.audit.log.filters import FILTER_NAMES, EventFilter, parse_filter
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, NotFound
from pdp.base.formats.documents import (
    Document,
    Duration,
    Name,
    checked,
    listed,
    unknown_key,
    validate,
)
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.formats.times import format_moment, parse_duration
from pdp.db.database import Database
from pdp.db.tables import alert_occurrences, alert_rules

_COLUMNS = [name for name in FILTER_NAMES if name not in ("id", "from", "to")]
_LONGEST_WINDOW = timedelta(days=31)


class AlertRule(Document):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "name": "Many denials",
                    "filter": {"decision": "deny"},
                    "threshold": 20,
                    "window": "5m",
                    "groupBy": ["actor_id"],
                }
            ]
        }
    )

    name: Name
    filter: dict[str, Any] = Field({}, description="Event columns, each with a value or a list.")
    threshold: int = Field(ge=1, lt=2**31, description="It fires at this many events.")
    window: Duration
    group_by: Annotated[list[str], BeforeValidator(listed)] = []

    @property
    def wanted(self) -> EventFilter:
        return _read_filter(self.filter)

    @field_validator("filter")
    @classmethod
    def _is_readable(cls, value: dict[str, Any]) -> dict[str, Any]:
        with checked():
            _read_filter(value)
        return value

    @field_validator("window")
    @classmethod
    def _is_short(cls, value: str) -> str:
        if parse_duration(value) > _LONGEST_WINDOW:
            raise ValueError(f"must be at most {_LONGEST_WINDOW.days} days")
        return value

    @field_validator("group_by")
    @classmethod
    def _are_columns(cls, value: list[str]) -> list[str]:
        names = list(dict.fromkeys(map(to_snake, value)))
        for name in names:
            if name not in _COLUMNS:
                raise ValueError(unknown_key(name, _COLUMNS, "column"))
        return names


def _read_filter(sent: dict[str, Any]) -> EventFilter:
    pairs: list[tuple[str, Any]] = []
    for key, values in sent.items():
        if values == [] or key in ("from", "to"):
            raise BadInput("cannot be used so in an alert's filter", (key,))
        pairs.extend((key, str(v) if type(v) is int else v) for v in listed(values))
    wanted = parse_filter(pairs)
    watchable = [name for name in EventType if name != EventType.ALERT_FIRED]
    for name in wanted.columns.get("event_type", ()):
        if name not in watchable and not name.startswith(REPORTED):
            raise BadInput(unknown_key(name, watchable, "event type"), ("event_type",))
    return wanted


async def create(database: Database, caller: Caller, sent: Any) -> dict[str, Any]:
    body = validate(AlertRule, sent).model_dump()
    rule_id, now, workspace = str(uuid.uuid4()), datetime.now(UTC), caller.workspace
    async with database.transaction(workspace) as connection:
        await connection.execute(
            insert(alert_rules).values(
                workspace=workspace,
                id=rule_id,
                body=dump_text(body),
                created_at=now,
                checked_at=now,
            )
        )
        await writing.append(connection, workspace, _changed(caller, "create", rule_id, body))
    return {"id": rule_id, **body, "createdAt": format_moment(now)}


async def all_of(database: Database, caller: Caller) -> list[dict[str, Any]]:
    rules = alert_rules.c
    query = select(rules.id, rules.body, rules.created_at).where(
        rules.workspace == caller.workspace
    )
    async with database.transaction(caller.workspace) as connection:
        rows = await connection.execute(query.order_by(rules.created_at))
    return [{"id": i, **load_stored(body), "createdAt": format_moment(at)} for i, body, at in rows]


async def remove(database: Database, caller: Caller, rule_id: str) -> None:
    workspace, rules, seen = caller.workspace, alert_rules.c, alert_occurrences.c
    async with database.transaction(workspace) as connection:
        this = delete(alert_rules).where(rules.workspace == workspace, rules.id == rule_id)
        body = await connection.scalar(this.returning(rules.body))
        if body is None:
            raise NotFound("there is no such alert rule")
        await connection.execute(
            delete(alert_occurrences).where(seen.workspace == workspace, seen.rule_id == rule_id)
        )
        event = _changed(caller, "delete", rule_id, load_stored(body))
        await writing.append(connection, workspace, event)


def _changed(caller: Caller, action: str, rule_id: str, body: dict[str, Any]) -> Event:
    return event_by(
        caller,
        EventType.ALERT_RULE_CHANGED,
        action,
        "alert_rule",
        resource_id=rule_id,
        details=body,
    )
