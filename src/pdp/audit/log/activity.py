"""Counts decisions for the console's overview, at a cost that does not grow with the log."""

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

SAMPLE_SIZE = 20_000

# The sealer adds a decision to `decision_counts` as it takes it from `audit_queue`. So each
# decision is in exactly one half of this union.
_COUNTS_BY_HOUR = text("""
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
    """Adds to the hourly counts of decisions. Call it under the sealer's lock.

    The keys of `counts` are an hour, such as 2026-03-31T14, and an outcome.
    """
    rows = [
        {"hour": datetime.fromisoformat(f"{hour}Z"), "outcome": outcome, "decisions": decisions}
        for (hour, outcome), decisions in counts.items()
        # A forged event may lack an outcome or a valid time, and must not stop the sealer.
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
    """Counts decisions by outcome, in `steps` periods from `since`. `step` is in whole hours."""
    counts: list[Counter[str]] = [Counter() for _ in range(steps)]
    parameters = {"workspace": workspace, "since": since}
    for hour, outcome, decisions in await connection.execute(_COUNTS_BY_HOUR, parameters):
        if 0 <= (index := (hour - since) // step) < steps:
            counts[index][outcome] += decisions
    return counts


async def top_actors_and_rules(
    connection: AsyncConnection, events: EventQuery, most: int
) -> tuple[list[Any], list[Any]]:
    """The most denied actors and the busiest rules, among the newest `SAMPLE_SIZE` decisions."""
    log = audit_log.c
    decisions = events.narrowed(event_type=EventType.POLICY_EVALUATED)
    newest = decisions.select(log.id, log.decision, log.rule_id).order_by(log.timestamp.desc())
    sample = newest.limit(SAMPLE_SIZE).subquery().c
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
