"""Finds the occurrences that alert rules describe, and fires once for each.

An occurrence begins when `threshold` events of a group lie within one window. It ends when a whole
window has passed without that happening again.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any

from sqlalchemy import delete, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.alerts.service import AlertRule
from pdp.audit.delivery import outbox
from pdp.audit.log import writing
from pdp.audit.log.events import REPORTED, EventType, event_by
from pdp.audit.log.store import EventQuery, column
from pdp.auth.callers import system
from pdp.base.formats.strict_json import dump, load_stored
from pdp.base.formats.times import format_moment, parse_duration
from pdp.db.database import Database
from pdp.db.tables import Query, alert_occurrences, alert_rules, audit_log

# An event is stamped before it commits, and by another machine's clock.
_LATENESS = timedelta(seconds=30)


async def check_everywhere(database: Database, interval: float) -> None:
    """The background chore. It skips the rules that another worker has just checked."""
    stale = alert_rules.c.checked_at < datetime.now(UTC) - timedelta(seconds=interval / 2)
    for workspace in await database.workspaces_in(alert_rules, stale):
        await check(database, workspace, wait=False)


async def check(database: Database, workspace: str, *, wait: bool = True) -> list[dict[str, Any]]:
    """Returns the alerts that this call fired."""
    rules = alert_rules.c
    async with database.transaction(workspace) as connection:
        ids = list(await connection.scalars(select(rules.id).where(rules.workspace == workspace)))
    fired = []
    for rule_id in ids:
        this = (rules.workspace == workspace, rules.id == rule_id)
        async with database.transaction(workspace) as connection:
            # The row's lock is what makes an occurrence fire once among replicas.
            query = select(rules.body, rules.checked_at).where(*this)
            row = (await connection.execute(query.with_for_update(skip_locked=not wait))).first()
            if row is not None:
                now = datetime.now(UTC)
                rule = AlertRule.model_validate(load_stored(row.body))
                fired += await _check_rule(connection, workspace, rule_id, rule, row.checked_at)
                await connection.execute(update(alert_rules).where(*this).values(checked_at=now))
    return fired


def _stretches(workspace: str, rule: AlertRule, since: datetime) -> Query:
    """For each group, every unbroken stretch in which the threshold was met, oldest first.

    Each event closes a window of its own, so a burst between two checks is not missed.
    """
    window, time = parse_duration(rule.window), audit_log.c.timestamp
    events = EventQuery(workspace, replace(rule.wanted, since=since))
    events = events.only(audit_log.c.event_type != EventType.ALERT_FIRED)
    if "event_type" not in rule.wanted.columns:
        events = events.only(~audit_log.c.event_type.startswith(REPORTED))
    keys = [column(name) for name in rule.group_by]
    first_of_enough = func.lag(time, rule.threshold - 1).over(partition_by=keys, order_by=time)
    counted = events.select(*keys, time.label("at"), first_of_enough.label("began")).subquery()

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


async def _check_rule(
    connection: AsyncConnection, workspace: str, rule_id: str, rule: AlertRule, checked_at: datetime
) -> list[dict[str, Any]]:
    window, seen = parse_duration(rule.window), alert_occurrences.c
    since = checked_at - window - _LATENESS
    of_rule = (seen.workspace == workspace, seen.rule_id == rule_id)
    await connection.execute(
        delete(alert_occurrences).where(*of_rule, seen.last_met_at < since - window)
    )
    known = await connection.execute(select(seen.group_digest, seen.last_met_at).where(*of_rule))
    last_met = {row[0]: row[1] for row in known}
    fired, moved = [], {}
    for first, last, began, *values in await connection.execute(_stretches(workspace, rule, since)):
        # A group may be a person, whose name has no place outside the erasable log.
        digest = sha256(dump([rule_id, *values])).digest()
        previous = last_met.get(digest)
        if previous is None or first - previous > window:
            group = dict(zip(rule.group_by, values, strict=True))
            fired.append(await _fire(connection, workspace, rule_id, rule, group, began, first))
        if previous is None or last > previous:
            last_met[digest] = moved[digest] = last
    if moved:
        upsert = insert(alert_occurrences).values(workspace=workspace, rule_id=rule_id)
        await connection.execute(
            upsert.on_conflict_do_update(
                index_elements=alert_occurrences.primary_key,
                set_={"last_met_at": upsert.excluded.last_met_at},
            ),
            [{"group_digest": digest, "last_met_at": at} for digest, at in moved.items()],
        )
    return fired


async def _fire(
    connection: AsyncConnection,
    workspace: str,
    rule_id: str,
    rule: AlertRule,
    group: dict[str, Any],
    began: datetime,
    met: datetime,
) -> dict[str, Any]:
    alert = {
        "ruleId": rule_id,
        "name": rule.name,
        "group": group,
        "threshold": rule.threshold,
        "from": format_moment(began),
        "to": format_moment(met),
    }
    author = system("alerts", workspace)
    event = event_by(
        author, EventType.ALERT_FIRED, "fire", "alert_rule", resource_id=rule_id, details=alert
    )
    alert = {"eventId": event.id, **alert}
    await writing.append(connection, workspace, event)
    await outbox.announce(connection, workspace, outbox.Topic.ALERT_FIRED, alert)
    return alert
