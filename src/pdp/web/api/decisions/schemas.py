"""Schemas for native batches and for AuthZEN. Their fields are in snake_case."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from pdp.base.formats.documents import Name
from pdp.decisions.dialects.native import AUTHZEN_EXAMPLE, NATIVE_EXAMPLE, Actor
from pdp.engine import Outcome
from pdp.web.api.common.schemas import Object


def _example(body: Object) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})


class Answer(BaseModel):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "effect": "permit",
                    "reason": "pol-allow-list-50",
                    "obligations": {},
                    "outcome": "ALLOW",
                    "rule_id": "pol-allow-list-50",
                    "decision_id": "019b3f5e-7a10-7c44-9d1e-52f0c3a7b9e1",
                    "policy_version": 2,
                }
            ]
        }
    )

    effect: Literal["permit", "deny"]
    reason: str
    obligations: dict[str, Any]
    outcome: Outcome
    rule_id: str | None
    decision_id: str = Field(description="The id of the decision's audit event.")
    policy_version: int


class ResourceKind(BaseModel):
    type: Name
    attributes: Object | None = Field(
        None, description="Those that every resource is known to have."
    )


class PlanRequest(BaseModel):
    """A native request whose resource has no id."""

    model_config = _example(NATIVE_EXAMPLE | {"resource": {"type": "channel"}}) | {
        "extra": "forbid"
    }

    actor: Actor
    action: Name
    resource: ResourceKind
    args: Object | None = None
    context: Object | None = None


class Plan(BaseModel):
    kind: Literal["always", "never", "conditional"]
    condition: Object | bool = Field(
        description="JSON Logic over `resource.id` and `resource.attributes`, read as an ALLOW's."
    )
    decision_id: str = Field(description="The id of the plan's audit event.")
    policy_version: int


class BatchOptions(BaseModel):
    evaluations_semantic: Literal["execute_all", "deny_on_first_deny", "permit_on_first_permit"] = (
        "execute_all"
    )
    include_context: bool = Field(False, description="For AuthZEN: give each decision's reason.")


class NativeBatch(BaseModel):
    """Any field of a request may stand beside these, as a default for each item."""

    model_config = _example({"evaluations": [{"tool": "search_emails"}]}) | {"extra": "allow"}

    evaluations: list[Object] = Field(min_length=1)
    options: BatchOptions | None = None


class BrokenItem(BaseModel):
    effect: Literal["deny"]
    error: str


class Answers(BaseModel):
    evaluations: list[Answer | BrokenItem]


class SoughtParty(BaseModel):
    """A subject or a resource. The one that a search is for needs no id."""

    type: Name
    id: Name | None = None
    properties: Object | None = None


class Party(SoughtParty):
    id: Name


class Action(BaseModel):
    name: Name
    properties: Object | None = None


class Evaluation(BaseModel):
    model_config = _example(AUTHZEN_EXAMPLE)

    subject: Party
    action: Action
    resource: Party
    context: Object | None = None


class PartialEvaluation(BaseModel):
    subject: Party | None = None
    action: Action | None = None
    resource: Party | None = None
    context: Object | None = None


class Evaluations(PartialEvaluation):
    model_config = _example(AUTHZEN_EXAMPLE | {"evaluations": [{}, {"action": {"name": "write"}}]})

    evaluations: list[PartialEvaluation] | None = None
    options: BatchOptions | None = None


class PageRequest(BaseModel):
    limit: int | None = Field(None, ge=0)
    token: str | None = None


class Search(BaseModel):
    model_config = _example(AUTHZEN_EXAMPLE | {"page": {"limit": 10}})

    subject: SoughtParty
    action: Action | None = Field(None, description="Required, unless actions are sought.")
    resource: SoughtParty
    context: Object | None = None
    page: PageRequest | None = None


class AccessDecision(BaseModel):
    decision: bool
    context: Object | None = Field(None, description="The rest of the native answer, or `error`.")


class AccessDecisions(BaseModel):
    evaluations: list[AccessDecision]


class NextPage(BaseModel):
    next_token: str = Field(description="Empty on the last page.")


class FoundParties(BaseModel):
    results: list[Party]
    page: NextPage | None = None


class FoundActions(BaseModel):
    results: list[Action]
    page: NextPage | None = None


class AuthzenMetadata(BaseModel):
    policy_decision_point: str
    access_evaluation_endpoint: str
    access_evaluations_endpoint: str
    search_subject_endpoint: str
    search_resource_endpoint: str
    search_action_endpoint: str
