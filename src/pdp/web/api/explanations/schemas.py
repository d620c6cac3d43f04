"""Response schemas for explanations. Like a decision's, their fields are in snake_case."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from pdp.engine import Outcome
from pdp.web.api.common.schemas import Mark, Object
from pdp.web.api.relationships.schemas import Link, RelationshipResource


class GuardStep(BaseModel):
    guard: str
    refusal: str | None
    purposes: list[str] = []


class RuleStep(BaseModel):
    id: str
    action: Outcome
    priority: int
    result: Literal[
        "true", "false", "unsure", "error", "masked", "other_plugin", "dependency_disabled"
    ]
    decided: bool
    values: Object = Field({}, description="What its condition read, by path.")
    absent: list[str] = []
    masked: list[str] = []
    test: Any = Field(None, description="The part of its condition that did not hold.")
    test_text: str | None = Field(None, description="That part, in CEL's notation.")
    when: str | None = Field(None, description="The rule's text, if it was written in CEL.")
    mark: Mark | None = None


class RelatedAnswer(BaseModel):
    resource: RelationshipResource
    relation: str
    related: bool | None = Field(description="Null if the walk passed a limit.")
    error: str = ""
    chain: list[Link] = Field([], description="What gives the relation, from the actor outwards.")
    text: str = Field(description="The chain, or the lack of one, in words.")


class Explanation(BaseModel):
    effect: Literal["permit", "deny"]
    outcome: Outcome
    reason: str
    rule_id: str | None
    error: str | None
    guards: list[GuardStep]
    rules: list[RuleStep]
    relationships: list[RelatedAnswer] = Field([], description="What `related` was told.")
    policy_version: int


class RecordedAnswer(BaseModel):
    decision: Literal["permit", "deny"]
    outcome: Outcome
    reason: str
    rule_id: str | None


class PastExplanation(Explanation):
    masked: list[str]
    recorded: RecordedAnswer
