"""Runs decision tables: requests, each with the answer that it must get from a policy alone."""

import copy
import time
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_serializer, model_validator

from pdp.base.errors import BadInput
from pdp.base.formats.documents import Document, Name, Names, checked, lower, upper, within
from pdp.base.formats.strict_json import dump_text
from pdp.base.formats.times import parse_moment
from pdp.engine import Decision, Facts, Outcome, Policy, Request, Rule, decide
from pdp.engine.analysis.explain import explain
from pdp.engine.conditions.paths import resolve
from pdp.engine.constraints import ConstraintKind, constraints_of, key_of
from pdp.engine.decision import tighten_to_redact
from pdp.engine.guards import privacy_mode
from pdp.engine.relations.graph import answer_from
from pdp.engine.relations.schemas import RelationshipSpec
from pdp.engine.request_body import read_request
from pdp.engine.request_data import build_data

_SUBJECT_PATHS = (("tool",), ("resource", "type"), ("plugin",))

# The field is left out while it is empty, so that a table that was stored without it is unchanged.
Relationships = Annotated[
    list[RelationshipSpec],
    Field(
        max_length=10_000,
        description="The relationships that are taken to exist. Stored ones do not count.",
        exclude_if=lambda given: not given,
    ),
]


class Expectation(Document):
    nullable = frozenset({"rule_id"})

    effect: Annotated[Literal["permit", "deny"] | None, BeforeValidator(lower)] = None
    outcome: Annotated[Outcome | None, BeforeValidator(upper)] = None
    reason: Name | None = None
    rule_id: Name | None = None

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("must give an effect, outcome, reason or rule_id")
        return self

    @model_serializer(mode="plain")
    def _only_what_was_given(self) -> dict[str, Any]:
        return {name: value for name, value in self if name in self.model_fields_set}


class TableCase(Document):
    name: Name
    request: dict[str, Any]
    expect: Expectation
    now: Name | None = Field(None, description="The time to decide at. Default: the present.")
    consents: Names = Field(
        [], description="The purposes that the owner is taken to have agreed to."
    )
    relationships: Relationships = []

    @field_validator("request")
    @classmethod
    def _is_a_request(cls, value: dict[str, Any]) -> dict[str, Any]:
        with checked():
            read_request(copy.deepcopy(value))
        return value

    @field_validator("now")
    @classmethod
    def _is_a_time(cls, value: str) -> str:
        with checked():
            parse_moment(value)
        return value


def with_shared(cases: list[TableCase], shared: list[RelationshipSpec]) -> list[TableCase]:
    """The cases, each with its table's relationships after its own."""
    return [c.model_copy(update={"relationships": [*c.relationships, *shared]}) for c in cases]


@dataclass(frozen=True)
class Result:
    """The result of one case. `failure` is None if it passed. Only a wrong answer is explained."""

    name: str
    rule_id: str | None
    failure: str | None = None
    explanation: dict[str, Any] | None = None
    rules_left_out: int = 0
    """How many rules the explanation omits, because they do not bear on the case."""


def predict(
    policy: Policy, request: Request, now: float, consents: Collection[str], facts: Facts
) -> Decision:
    """The service's answer, if the owner has given only `consents` and no limit is used up."""
    decision = decide(policy, request, now, facts=facts)
    if any(decision.owner_id is None or need.purpose not in consents for need in decision.needs):
        decision.effect, decision.outcome, decision.reason = (
            "deny",
            Outcome.BLOCK,
            "consent_required",
        )
    elif decision.outcome is Outcome.ALLOW and privacy_mode.mode_of(request) == "confidential":
        has_consent = "handoff" in consents or request.context.get("user_consent") is True
        if not has_consent:
            tighten_to_redact(decision, request)
    refuse_beyond_limit(decision)
    return decision


def facts_from(policy: Policy, given: list[RelationshipSpec], now: float) -> Facts:
    """Answers `related` from these relationships alone. Raises `BadInput` for an undefined one."""
    types, live = policy.relation_types, []
    for spec in given:
        relationship, expiry = spec.relationship, spec.expiry
        with within(f"relationships[{spec.relation} of {spec.resource.type} {spec.resource.id}]"):
            types.check(relationship)
        if expiry is None or expiry.timestamp() > now:
            live.append(relationship)
    return Facts(types, partial(answer_from, types, live))


def refuse_beyond_limit(decision: Decision) -> None:
    """Denies a permit that costs more than its whole limit, however little has been used."""
    charge = decision.charge
    if decision.effect == "permit" and charge and charge.cost > charge.limit.max:
        decision.effect, decision.outcome, decision.reason = "deny", Outcome.BLOCK, "rate_limited"


def run_case(policy: Policy, case: TableCase) -> Result:
    request = read_request(copy.deepcopy(case.request))
    now = parse_moment(case.now).timestamp() if case.now else time.time()
    try:
        facts = facts_from(policy, case.relationships, now)
    except BadInput as error:
        return Result(case.name, None, error.message)
    decision = predict(policy, request, now, case.consents, facts)
    wrong = [
        f"{name} is {dump_text(getattr(decision, name))}, not {dump_text(expected)}"
        for name, expected in case.expect.model_dump().items()
        if getattr(decision, name) != expected
    ]
    if not wrong:
        return Result(case.name, decision.rule_id)
    explanation = explain(policy, request, now, decision, facts=facts)
    data, steps = build_data(policy, request, now), explanation["rules"]
    explanation["rules"] = [
        step
        for step in steps
        if step["decided"]
        or step["id"] == case.expect.rule_id
        or not _is_for_something_else(policy.rules[step["id"]], data)
    ]
    left_out = len(steps) - len(explanation["rules"])
    return Result(case.name, decision.rule_id, "; ".join(wrong), explanation, left_out)


def _is_for_something_else(rule: Rule, data: dict[str, Any]) -> bool:
    """Whether the rule names another tool, type of resource or plugin than the request has."""
    return any(
        constraint.path in _SUBJECT_PATHS
        and constraint.kind is not ConstraintKind.CONTAINS
        and key_of(resolve(data, constraint.path)) not in constraint.keys
        for constraint in constraints_of(rule)
    )
