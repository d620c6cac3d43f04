"""How much is being decided, at a cost that does not grow with the log."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import func, select, text
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.audit.log.store import EventQuery
from pdp.db.tables import audit_detail, audit_log, decision_counts

SAMPLED = 20_000

# The sealer counts an event as it takes it from the queue, so each is in just one of the two.
_HOURS = text("""
    SELECT hour, outcome, decisions FROM decision_counts
    WHERE workspace = :workspace AND hour >= :since
    UNION ALL
    SELECT date_trunc('hour', timestamp, 'UTC'), outcome, count(*) FROM audit_log
    WHERE id = ANY (ARRAY(SELECT unnest(event_ids) FROM audit_queue WHERE workspace = :workspace))
      AND event_type = 'policy_evaluated'
    GROUP BY 1, 2
""")


async def add_counts(
    connection: AsyncConnection, workspace: str, counts: Mapping[tuple[str, str], int]
) -> None:
    """`counts` are by hour, such as 2026-03-31T14, and outcome. Call it under the sealer's lock."""
    rows = [
        {"hour": datetime.fromisoformat(f"{hour}Z"), "outcome": outcome, "decisions": decisions}
        for (hour, outcome), decisions in counts.items()
        # A forged row may lack either, and must not stop the sealer.
        if outcome and hour[:1].isdigit()
    ]
    if rows:
        row = insert(decision_counts).values(workspace=workspace)
        total = decision_counts.c.decisions + row.excluded.decisions
        await connection.execute(
            row.on_conflict_do_update(decision_counts.primary_key, set_={"decisions": total}),
            rows,
        )


async def over_time(
    connection: AsyncConnection, workspace: str, since: datetime, step: timedelta, steps: int
) -> list[Counter[str]]:
    """Decisions by outcome, in each step of whole hours."""
    counts: list[Counter[str]] = [Counter() for _ in range(steps)]
    wanted = {"workspace": workspace, "since": since}
    for hour, outcome, decisions in await connection.execute(_HOURS, wanted):
        if 0 <= (place := (hour - since) // step) < steps:
            counts[place][outcome] += decisions
    return counts


async def leaders(
    connection: AsyncConnection, events: EventQuery, most: int
) -> tuple[list[Any], list[Any]]:
    """The most denied actors and the busiest rules, among the newest `SAMPLED` decisions."""
    log = audit_log.c
    decisions = events.narrowed(event_type=EventType.POLICY_EVALUATED)
    newest = decisions.select(log.id, log.decision, log.rule_id).order_by(log.timestamp.desc())
    sample = newest.limit(SAMPLED).subquery().c
    actor = select(audit_detail.c.actor_id).where(audit_detail.c.id == sample.id).scalar_subquery()
    found = []
    for names in (
        select(actor.label("name")).where(sample.decision == "deny").offset(0).subquery(),
        select(sample.rule_id.label("name")).subquery(),
    ):
        query = select(names.c.name, func.count()).where(names.c.name.is_not(None))
        query = query.group_by(names.c.name).order_by(func.count().desc(), names.c.name)
        found.append(list(await connection.execute(query.limit(most))))
    return found[0], found[1]
