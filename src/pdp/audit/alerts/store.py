"""Alert rules and their occurrences in Postgres."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.alerts.schemas import AlertRule
from pdp.audit.log.events import REPORTED, EventType
from pdp.audit.log.store import EventQuery, column
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.formats.times import parse_duration
from pdp.db.database import Database
from pdp.db.tables import Query, alert_occurrences, alert_rules, audit_log

_rule, _occurrence = alert_rules.c, alert_occurrences.c


def _is_rule(workspace: str, rule_id: str) -> ColumnElement[bool]:
    return (_rule.workspace == workspace) & (_rule.id == rule_id)


def _is_of_rule(workspace: str, rule_id: str) -> ColumnElement[bool]:
    return (_occurrence.workspace == workspace) & (_occurrence.rule_id == rule_id)


async def add_rule(
    connection: AsyncConnection, workspace: str, rule_id: str, body: dict[str, Any], now: datetime
) -> None:
    await connection.execute(
        insert(alert_rules).values(
            workspace=workspace, id=rule_id, body=dump_text(body), created_at=now, checked_at=now
        )
    )


async def rules(
    connection: AsyncConnection, workspace: str
) -> list[tuple[str, dict[str, Any], datetime]]:
    """Each rule's id, body and time of creation, oldest first."""
    query = select(_rule.id, _rule.body, _rule.created_at).where(_rule.workspace == workspace)
    rows = await connection.execute(query.order_by(_rule.created_at))
    return [(rule_id, load_stored(body), created_at) for rule_id, body, created_at in rows]


async def rule_ids(connection: AsyncConnection, workspace: str) -> list[str]:
    return list(await connection.scalars(select(_rule.id).where(_rule.workspace == workspace)))


async def delete_rule(
    connection: AsyncConnection, workspace: str, rule_id: str
) -> dict[str, Any] | None:
    """Deletes the rule and its occurrences. Returns its body, or None if there is no such rule."""
    deletion = delete(alert_rules).where(_is_rule(workspace, rule_id))
    if (body := await connection.scalar(deletion.returning(_rule.body))) is None:
        return None
    await connection.execute(delete(alert_occurrences).where(_is_of_rule(workspace, rule_id)))
    return dict(load_stored(body))


async def workspaces_not_checked_since(database: Database, moment: datetime) -> Sequence[str]:
    return await database.workspaces_in(alert_rules, _rule.checked_at < moment)


async def lock_rule(
    connection: AsyncConnection, workspace: str, rule_id: str, *, wait: bool
) -> tuple[AlertRule, datetime] | None:
    """The rule and the time of its last check. None if it is gone, or locked and not waited for."""
    query = select(_rule.body, _rule.checked_at).where(_is_rule(workspace, rule_id))
    row = (await connection.execute(query.with_for_update(skip_locked=not wait))).first()
    return (
        None if row is None else (AlertRule.model_validate(load_stored(row.body)), row.checked_at)
    )


async def mark_checked(
    connection: AsyncConnection, workspace: str, rule_id: str, now: datetime
) -> None:
    await connection.execute(
        update(alert_rules).where(_is_rule(workspace, rule_id)).values(checked_at=now)
    )


async def occurrences(
    connection: AsyncConnection, workspace: str, rule_id: str, since: datetime
) -> dict[bytes, datetime]:
    """When each group last met the threshold. Occurrences older than `since` are deleted."""
    of_rule = _is_of_rule(workspace, rule_id)
    await connection.execute(
        delete(alert_occurrences).where(of_rule, _occurrence.last_met_at < since)
    )
    known = select(_occurrence.group_digest, _occurrence.last_met_at).where(of_rule)
    return {row[0]: row[1] for row in await connection.execute(known)}


async def save_occurrences(
    connection: AsyncConnection, workspace: str, rule_id: str, last_met: dict[bytes, datetime]
) -> None:
    upsert = insert(alert_occurrences).values(workspace=workspace, rule_id=rule_id)
    await connection.execute(
        upsert.on_conflict_do_update(
            index_elements=alert_occurrences.primary_key,
            set_={"last_met_at": upsert.excluded.last_met_at},
        ),
        [{"group_digest": digest, "last_met_at": at} for digest, at in last_met.items()],
    )


def bursts(workspace: str, rule: AlertRule, since: datetime) -> Query:
    """The query for each group's bursts: unbroken periods in which it met the threshold.

    A row has the first and the last time that the threshold was met, the time of the first event
    that counted, and the group's values. The oldest burst comes first. A window ends at every
    event, not only at the time of a check, so a burst between two checks is not missed.
    """
    window, time = parse_duration(rule.window), audit_log.c.timestamp
    events = EventQuery(workspace, replace(rule.wanted, since=since))
    events = events.only(audit_log.c.event_type != EventType.ALERT_FIRED)
    if "event_type" not in rule.wanted.columns:
        events = events.only(~audit_log.c.event_type.startswith(REPORTED))
    keys = [column(name) for name in rule.group_by]
    oldest_counted = func.lag(time, rule.threshold - 1).over(partition_by=keys, order_by=time)
    counted = events.select(*keys, time.label("at"), oldest_counted.label("began")).subquery()

    keys = [counted.c[name] for name in rule.group_by]
    gap = counted.c.at - func.lag(counted.c.at).over(partition_by=keys, order_by=counted.c.at)
    met = (
        select(counted, gap.label("gap")).where(counted.c.at - counted.c.began <= window).subquery()
    )

    keys = [met.c[name] for name in rule.group_by]
    breaks = func.count().filter(met.c.gap > window).over(partition_by=keys, order_by=met.c.at)
    marked = select(met, breaks.label("stretch")).subquery()

    keys = [marked.c[name] for name in rule.group_by]
    return (
        select(func.min(marked.c.at), func.max(marked.c.at), func.min(marked.c.began), *keys)
        .group_by(*keys, marked.c.stretch)
        .order_by(func.min(marked.c.at))
    )
