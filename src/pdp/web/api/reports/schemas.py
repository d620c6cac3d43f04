"""Response schemas for compliance reports."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from pdp.web.api.common.schemas import Counts, ResponseModel
from pdp.web.api.proof.schemas import Verification


class ReportHeading(ResponseModel):
    id: UUID
    status: Literal["draft", "final", "archived"]
    title: str
    workspace: str
    from_: datetime = Field(alias="from")
    to: datetime
    created_at: datetime
    updated_at: datetime


class ActorCount(ResponseModel):
    ref: UUID = Field(description="An event of theirs.")
    actor_id: str | None
    count: int
    denied: int


class PeriodCount(ResponseModel):
    period: str
    count: int
    denied: int


class ReportedDecisions(ResponseModel):
    total: int
    by_decision: Counts
    by_outcome: Counts
    by_rule: Counts
    by_actor: list[ActorCount]
    over_time: list[PeriodCount]


class ListedEvent(ResponseModel):
    ref: UUID
    timestamp: datetime
    event_type: str
    action: str | None
    resource_type: str | None
    rule_id: str | None
    policy_version: int | None
    actor_id: str | None
    resource_id: str | None


class ReportSection(ResponseModel):
    total: int
    by_event_type: Counts
    newest: list[ListedEvent]


class Report(ReportHeading):
    content_hash: str
    generated_at: datetime
    decisions: ReportedDecisions
    policy_changes: ReportSection
    approvals: ReportSection
    consent_changes: ReportSection
    verification: Verification
    checkpoint: str | None
