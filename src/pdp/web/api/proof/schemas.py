"""Proofs, verification and reports."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from pdp.audit.tlog.findings import Fault
from pdp.web.api.common.schemas import Counts, Shown


class InclusionProof(Shown):
    position: int
    size: int
    leaf: str
    proof: list[str]
    checkpoint: str


class ConsistencyProof(Shown):
    from_: int = Field(alias="from")
    to: int
    proof: list[str]
    checkpoint: str


class Finding(Shown):
    kind: Fault
    event_id: str | None
    message: str
    policy_version: int | None = Field(None, description="If a policy version is at fault.")


class Verification(Shown):
    ok: bool
    size: int
    problems: list[Finding] = Field(description="The first 1,000.")
    problem_count: int


class ReportHeading(Shown):
    id: UUID
    status: Literal["draft", "final", "archived"]
    title: str
    workspace: str
    from_: datetime = Field(alias="from")
    to: datetime
    created_at: datetime
    updated_at: datetime


class ActorCount(Shown):
    ref: UUID = Field(description="An event of theirs.")
    actor_id: str | None
    count: int
    denied: int


class PeriodCount(Shown):
    period: str
    count: int
    denied: int


class ReportedDecisions(Shown):
    total: int
    by_decision: Counts
    by_outcome: Counts
    by_rule: Counts
    by_actor: list[ActorCount]
    over_time: list[PeriodCount]


class ListedEvent(Shown):
    ref: UUID
    timestamp: datetime
    event_type: str
    action: str | None
    resource_type: str | None
    rule_id: str | None
    policy_version: int | None
    actor_id: str | None
    resource_id: str | None


class ReportSection(Shown):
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
