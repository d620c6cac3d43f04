"""Response schemas for policy versions, replays and proposals."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from pdp.web.api.common.schemas import Object, ResponseModel
from pdp.web.api.policies.schemas import ExportedPolicy, LintFinding


class ObjectName(ResponseModel):
    kind: str
    id: str
    type: str | None = Field(None, description="Of an entity.")


class Difference(ObjectName):
    change: Literal["create", "update", "delete"]
    fields: list[str] | None
    before: Object | None
    after: Object | None


class _Attributed(ResponseModel):
    source_attribution: str | None = None
    ip_classification: str | None = None
    license: str | None = None


class PolicyVersion(_Attributed):
    version: int
    created_at: datetime
    author: str | None
    action: str | None
    reason: str | None
    changed: list[ObjectName] = Field(description="The first 100.")
    content_hash: str
    event_id: UUID | None


class WholeVersion(PolicyVersion):
    policy: ExportedPolicy


class Restored(ResponseModel):
    changed: int
    policy_version: int


class Flips(ResponseModel):
    newly_permitted: int = 0
    newly_denied: int = 0


class ReplayedAnswer(ResponseModel):
    effect: Literal["permit", "deny"]
    reason: str
    rule_id: str | None


class ReplayedResource(ResponseModel):
    type: str
    id: str


class ReplayExample(ResponseModel):
    decision_id: UUID
    timestamp: datetime
    actor_id: str
    action: str
    resource: ReplayedResource
    before: ReplayedAnswer
    after: ReplayedAnswer


class _Replay(ResponseModel):
    replayed: int
    skipped: int
    newly_permitted: int
    newly_denied: int
    by_rule: dict[str, Flips]


class ReplayReport(_Replay):
    by_actor: dict[str, Flips]
    examples: list[ReplayExample]


class AssessedReplay(_Replay):
    complete: bool
    by_actor: dict[str, Flips] = Field({}, description="Only for an auditor.")
    examples: list[ReplayExample] = Field([], description="Only for an auditor.")


class ProposalReview(ResponseModel):
    verdict: Literal["approve", "reject"]
    revision: int
    comment: str | None
    reviewer_id: str
    roles: list[str]
    void: bool
    timestamp: datetime


class Proposal(_Attributed):
    id: UUID
    status: Literal["open", "applied", "rejected", "withdrawn"]
    revision: int
    title: str
    author: str
    author_type: str
    agent_assisted_by: str | None
    created_at: datetime
    reason: str
    sources: list[str]
    flags: list[str]
    diff: list[Difference]
    dependants: list[str]
    overrides: list[str] = Field(description="Rules with a category or tag that it can override.")
    reviews: list[ProposalReview]
    policy_version: int | None


class BrokenTest(ResponseModel):
    rule: str
    table: str
    message: str


class Assessment(Proposal):
    lint: list[LintFinding]
    broken_tests: list[BrokenTest]
    replay: AssessedReplay | None
    changed_since: list[ObjectName]
