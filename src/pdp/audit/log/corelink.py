"""Lists and counts logged decisions in the shape that CoreLink's clients read."""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, ColumnElement, case, cast, func, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import search
from pdp.audit.log.events import EventType
from pdp.audit.log.filters import MAX_VALUES, parse_filter
from pdp.audit.log.store import EventQuery, EventRow, event_fields
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput
from pdp.base.formats.cursors import Cursors
from pdp.base.formats.documents import check_name
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.db.paging import Page, Paging
from pdp.db.tables import audit_detail, audit_log, decision_results
from pdp.engine import Outcome

FILTERS = {
    "startDate": "from",
    "endDate": "to",
    "pluginId": "plugin",
    "agentName": "actor_id",
    "action": "outcome",
}
_SPELLINGS = FILTERS | {
    "start_date": "from",
    "end_date": "to",
    "plugin_id": "plugin",
    "agent_name": "actor_id",
}
STATUSES = ("success", "denied", "error")

_CURSORS = Cursors("logged decisions", (datetime, uuid.UUID))
_results, _reported = decision_results.c, audit_detail.alias("reported")
_RESULT_OF_DECISION = (
    _results.workspace == audit_log.c.workspace,
    _results.decision_id == audit_log.c.id,
)
_FAILED = (audit_log.c.reason == "evaluation_error") & (audit_log.c.decision == "deny")
_STATUS = case(
    (_FAILED, "error"),
    (audit_log.c.decision == "deny", "denied"),
    else_=select(_results.status).where(*_RESULT_OF_DECISION).scalar_subquery(),
)
_RESULT = select(_reported.c.details).where(
    *_RESULT_OF_DECISION, _reported.c.id == _results.event_id
)


def decisions(
    caller: Caller, parameters: Sequence[tuple[str, str]], options: Sequence[str] = ()
) -> EventQuery:
    """The query for CoreLink's filter parameters. Each row ends with its status and its result."""
    wanted = parse_filter(parameters, ("status", "category", *options), _SPELLINGS)
    query = EventQuery.visible_to(caller, wanted).narrowed(event_type=EventType.POLICY_EVALUATED)
    for status in (value.lower() for key, value in parameters if key == "status"):
        if status not in STATUSES or query.where:
            raise BadInput(f"must be one of {', '.join(STATUSES)}", ("status",))
        query = query.only(_STATUS.in_([status]))
    if categories := [check_name(value, (key,)) for key, value in parameters if key == "category"]:
        query = query.only(_has_category(categories))
    return replace(query, extra=(_STATUS.label("status"), _RESULT.label("result")))


def _has_category(categories: Sequence[str]) -> ColumnElement[bool]:
    """Matches tool calls that were sent with one of the categories. A rule's own does not count."""
    if len(categories) > MAX_VALUES:
        raise BadInput(f"is given more than {MAX_VALUES} times", ("category",))
    details = audit_detail.c.details
    # Searching the text is much quicker than parsing it, and rules out most events.
    mentioned = or_(*(func.strpos(details, f'"category":{dump_text(c)}') > 0 for c in categories))
    # Postgres refuses to parse JSON that has an escaped NUL, so those are replaced. Escaped
    # backslashes are rewritten first, so that none is mistaken for the start of an escaped NUL.
    readable = func.replace(func.replace(details, r"\\", r"\u005c"), r"\u0000", r"\ufffd")
    sent = func.json_extract_path_text(cast(readable, JSON), "tool_call", "category")
    return mentioned & sent.in_(categories)


async def logs(
    connection: AsyncConnection, query: EventQuery, paging: Paging
) -> Page[dict[str, Any]]:
    if not paging.cursor:
        # CoreLink's clients page by offset, and leave it out for the first page.
        paging = replace(paging, offset=paging.offset or 0)
    return (await search.rows(connection, query, paging, _CURSORS)).map(log_entry)


def log_entry(row: EventRow) -> dict[str, Any]:
    event, result = event_fields(row), load_stored(row[-1] or "{}")
    return {
        "id": event["id"],
        "timestamp": event["timestamp"],
        "agentName": event["actor_id"],
        "pluginId": event["plugin"],
        "toolName": event["resource_id"] if event["resource_type"] == "tool" else None,
        "inputArgs": event["args"],
        "policyAction": event["outcome"],
        "policyRuleId": event["rule_id"],
        "status": row[-2],
        "executionTimeMs": result.get("execution_time_ms"),
        "dataSummary": result.get("data_summary"),
    }


async def statistics(connection: AsyncConnection, query: EventQuery) -> dict[str, Any]:
    outcomes = await query.counts(connection, "outcome")
    return {
        "totalRequests": sum(outcomes.values()),
        "allowedRequests": outcomes.get(Outcome.ALLOW, 0),
        "blockedRequests": outcomes.get(Outcome.BLOCK, 0),
        "redactedRequests": outcomes.get(Outcome.REDACT, 0),
        "approvalRequests": outcomes.get(Outcome.REQUIRE_APPROVAL, 0),
        "erroredRequests": await query.only(_STATUS == "error").count(connection),
        "byPlugin": await query.counts(connection, "plugin"),
        "byAgent": await query.counts(connection, "actor_id"),
    }
