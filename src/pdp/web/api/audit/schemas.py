"""Response schemas for events, their counts, and decisions in CoreLink's format."""

from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import BaseModel, create_model

from pdp.audit.log.events import JSON_COLUMNS, PLAIN_COLUMNS
from pdp.engine import Outcome
from pdp.web.api.common.schemas import Counts, Object, ResponseModel

_Status = Literal["success", "denied", "error"]
_EVENT_FIELDS: dict[str, Any] = {
    **dict.fromkeys(PLAIN_COLUMNS, str | None),
    "id": UUID,
    "timestamp": datetime,
    "event_type": str,
    "policy_version": int | None,
    **dict.fromkeys(JSON_COLUMNS, Object | None),
}
AuditEvent: type[BaseModel] = create_model("AuditEvent", **_EVENT_FIELDS)
Events: Any = list[AuditEvent]


class EventPage(ResponseModel):
    events: Events
    next_cursor: str | None


class EventSummary(ResponseModel):
    total: int
    by_event_type: Counts
    by_decision: Counts
    by_outcome: Counts
    by_rule: Counts
    by_actor: Counts
    by_action: Counts
    by_resource_type: Counts


class RecordedResult(ResponseModel):
    decision_id: UUID
    event_id: UUID
    status: _Status
    execution_time_ms: float | None
    data_summary: str | None
    provider: str | None
    model: str | None
    input_tokens: int | None
    output_tokens: int | None
    cost: str | None


class LoggedDecision(ResponseModel):
    id: UUID
    timestamp: datetime
    agent_name: str | None
    plugin_id: str | None
    tool_name: str | None
    input_args: Object | None
    policy_action: Outcome
    policy_rule_id: str | None
    status: _Status | None
    execution_time_ms: float | None
    data_summary: str | None


class LoggedDecisions(ResponseModel):
    logs: list[LoggedDecision]
    total: int
    limit: int
    offset: int
    next_cursor: str | None


class DecisionStatistics(ResponseModel):
    total_requests: int
    allowed_requests: int
    blocked_requests: int
    redacted_requests: int
    approval_requests: int
    errored_requests: int
    by_plugin: Counts
    by_agent: Counts
    by_category: Counts
    by_tag: Counts
    by_use_case: Counts
