"""Checks alert rules against the audit log, and fires one alert for each occurrence.

An occurrence begins when `threshold` events of a group lie within one window. It ends when a whole
window has passed without that happening again.
"""

from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.alerts import store
from pdp.audit.alerts.schemas import AlertRule
from pdp.audit.delivery import outbox
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
from pdp.auth.callers import system
from pdp.base.formats.strict_json import dump
from pdp.base.formats.times import format_moment, parse_duration
from pdp.db.database import Database

# Each check looks back this much further. An event can appear late, because it gets its timestamp
# before it commits, and perhaps from another machine's clock.
_LATENESS = timedelta(seconds=30)


async def check_everywhere(database: Database, interval: float) -> None:
    """The background job: checks every workspace, except those that a worker has just checked."""
    recently = datetime.now(UTC) - timedelta(seconds=interval / 2)
    for workspace in await store.workspaces_not_checked_since(database, recently):
        await check(database, workspace, wait=False)


async def check(database: Database, workspace: str, *, wait: bool = True) -> list[dict[str, Any]]:
    """Checks the workspace's alert rules, and returns the alerts that this call fired."""
    async with database.transaction(workspace) as connection:
        ids = await store.rule_ids(connection, workspace)
    fired = []
    for rule_id in ids:
        async with database.transaction(workspace) as connection:
            # Locking the rule's row makes each occurrence fire once, however many replicas check.
            if locked := await store.lock_rule(connection, workspace, rule_id, wait=wait):
                now, (rule, checked_at) = datetime.now(UTC), locked
                fired += await _check_rule(connection, workspace, rule_id, rule, checked_at)
                await store.mark_checked(connection, workspace, rule_id, now)
    return fired


async def _check_rule(
    connection: AsyncConnection, workspace: str, rule_id: str, rule: AlertRule, checked_at: datetime
) -> list[dict[str, Any]]:
    window = parse_duration(rule.window)
    since = checked_at - window - _LATENESS
    last_met = await store.occurrences(connection, workspace, rule_id, since - window)
    fired, updated = [], {}
    for first, last, began, *values in await connection.execute(
        store.bursts(workspace, rule, since)
    ):
        # A group's values may name a person. Only the log can erase names, so the table of
        # occurrences stores a digest.
        digest = sha256(dump([rule_id, *values])).digest()
        previous = last_met.get(digest)
        if previous is None or first - previous > window:
            group = dict(zip(rule.group_by, values, strict=True))
            fired.append(await _fire(connection, workspace, rule_id, rule, group, began, first))
        if previous is None or last > previous:
            last_met[digest] = updated[digest] = last
    if updated:
        await store.save_occurrences(connection, workspace, rule_id, updated)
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
    await audit_store.append(connection, workspace, event)
    await outbox.announce(connection, workspace, outbox.Topic.ALERT_FIRED, alert)
    return alert
