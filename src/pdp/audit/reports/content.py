"""Compiles the content of a report.

The stored content names nobody. It refers to events, whose details can be erased, and the names are
looked up each time the report is read.
"""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import ARRAY, Text, Uuid, any_, cast, func, literal, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import MAX_COUNTED_VALUES, EventQuery, shown
from pdp.audit.proof import store as proof_store
from pdp.audit.proof import verification
from pdp.audit.proof.sealer import Sealer
from pdp.base.formats.times import format_moment
from pdp.db.tables import audit_detail, audit_leaves, audit_log

LISTED_EVENTS = 200
_DENIED = func.count().filter(audit_log.c.decision == "deny")
_SECTIONS: dict[str, str | tuple[str, ...]] = {
    "policyChanges": (EventType.POLICY_CHANGED, EventType.STORE_RESET),
    "approvals": "approval_",
    "consentChanges": "consent_",
}


async def compile_content(
    connection: AsyncConnection, sealer: Sealer, workspace: str, start: datetime, end: datetime
) -> dict[str, Any]:
    """Verifies the log, and counts the events of the period.

    `connection` must hold one snapshot, so that the figures are those of exactly the sealed events.
    """
    is_sealed = audit_log.c.id.in_(select(audit_leaves.c.event_id))
    findings = await verification.check(connection, sealer, workspace)
    head = await proof_store.latest_checkpoint(connection, workspace)
    events = EventQuery(workspace, EventFilter(since=start, until=end))
    # In a damaged log sealing may have stopped, and leaving out unsealed events would hide them.
    events = events if findings.count else events.only(is_sealed)
    decisions = events.narrowed(event_type=EventType.POLICY_EVALUATED)
    outcomes = await decisions.counts(connection, "outcome")
    content: dict[str, Any] = {
        "generatedAt": format_moment(datetime.now(UTC)),
        "decisions": {
            "total": sum(outcomes.values()),
            "byDecision": await decisions.counts(connection, "decision"),
            "byOutcome": outcomes,
            "byRule": await decisions.counts(connection, "rule_id"),
            "byActor": await _by_actor(connection, decisions),
            "overTime": await _over_time(connection, decisions, (end - start).days),
        },
    }
    for name, prefix in _SECTIONS.items():
        types = [event_type for event_type in EventType if event_type.startswith(prefix)]
        content[name] = await _section(connection, events.only(audit_log.c.event_type.in_(types)))
    return content | {"verification": findings.summary(), "checkpoint": head and head.note}


async def _by_actor(connection: AsyncConnection, decisions: EventQuery) -> list[dict[str, Any]]:
    """The busiest actors. Each is identified by `ref`, the id of their newest decision."""
    actor = audit_detail.c.actor_id
    newest = func.max(cast(audit_log.c.id, Text))
    query = decisions.select(newest, func.count(), _DENIED).group_by(actor)
    rows = await connection.execute(
        query.order_by(func.count().desc(), newest).limit(MAX_COUNTED_VALUES)
    )
    return [{"ref": ref, "count": count, "denied": denials} for ref, count, denials in rows]


async def _over_time(
    connection: AsyncConnection, decisions: EventQuery, days: int
) -> list[dict[str, Any]]:
    pattern = 'YYYY-MM-DD HH24":00"' if days < 2 else "YYYY-MM-DD" if days < 100 else "YYYY-MM"
    period = func.to_char(func.timezone("UTC", audit_log.c.timestamp), pattern).label("period")
    query = decisions.select(period, func.count(), _DENIED).group_by("period").order_by("period")
    rows = await connection.execute(query)
    return [{"period": name, "count": count, "denied": denials} for name, count, denials in rows]


async def _section(connection: AsyncConnection, events: EventQuery) -> dict[str, Any]:
    by_type = await events.counts(connection, "event_type")
    columns = (
        "id",
        "timestamp",
        "event_type",
        "action",
        "resource_type",
        "rule_id",
        "policy_version",
    )
    names = ("ref", "timestamp", "eventType", "action", "resourceType", "ruleId", "policyVersion")
    query = events.select(*map(shown, columns)).order_by(audit_log.c.timestamp.desc())
    rows = await connection.execute(query.limit(LISTED_EVENTS))
    return {
        "total": sum(by_type.values()),
        "byEventType": by_type,
        "newest": [dict(zip(names, row, strict=True)) for row in rows],
    }


async def resolve_names(connection: AsyncConnection, content: dict[str, Any]) -> None:
    """Adds to `content` the ids that its references stand for. An erased id becomes None."""
    actors = content["decisions"]["byActor"]
    events = [event for name in _SECTIONS for event in content[name]["newest"]]
    refs = literal([entry["ref"] for entry in (*actors, *events)], ARRAY(Uuid(as_uuid=False)))
    detail = audit_detail.c
    query = select(detail.id, detail.actor_id, detail.resource_id).where(detail.id == any_(refs))
    known = {row[0]: row[1:] for row in await connection.execute(query)}
    for entry in actors:
        entry["actorId"] = known.get(entry["ref"], (None,))[0]
    for entry in events:
        entry["actorId"], entry["resourceId"] = known.get(entry["ref"], (None, None))
