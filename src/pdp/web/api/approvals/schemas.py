"""Response schemas for approval requests and their reviews."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from pdp.approvals.model import Status
from pdp.policies.rule_terms import Stage
from pdp.web.api.common.schemas import Object, ResponseModel


class ApprovalReview(ResponseModel):
    reviewer_id: str
    verdict: Literal["approve", "deny"]
    comment: str | None
    stage: int | None
    timestamp: datetime
    void: bool
    by_escalation: bool


class ApprovalRequest(ResponseModel):
    id: UUID
    timestamp: datetime
    status: Status
    plugin_id: str | None
    tool_name: str | None
    args: Object
    approved_args: Object | None
    mask_hides_code: bool = Field(
        description="A [MASKED] inside a text covers more than a plain secret, such as a command."
    )
    rule_id: str | None
    actor: Object
    action: str
    resource: Object
    context: Object
    decision_id: UUID | None
    expires_at: datetime
    resolved_at: datetime | None
    stages: list[Stage]
    current_stage: int | None
    escalated_to: str | None
    reviews: list[ApprovalReview]
