"""Speeds up a search over many actors or resources, by ruling out most of them cheaply."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from pdp.engine import Facts, Outcome, Policy, Request
from pdp.engine.analysis.lint.loops import may_be_misplaced
from pdp.engine.analysis.nodes import MAX_STEPS, overlap, verdict
from pdp.engine.conditions.evaluator import Closure, compile_condition
from pdp.engine.conditions.reads import paths_read
from pdp.engine.conditions.state import EvaluationError, EvaluationState, OutOfSteps
from pdp.engine.conditions.tree import Junction, Node, Path, operands_of
from pdp.engine.request_data import build_data, set_actor, set_resource

Prefilter = Callable[[Sequence[str], float], list[str]]

# If more rules remain, a full decision through the index is quicker than trying each of them.
_MOST_REMAINING_RULES = 8
_MOST_POLICY_RULES = 5000
# The paths whose values stay the same while the actor, or the resource, varies.
_FIXED: dict[str, list[Path]] = {
    "actor": [("resource",), ("tool",), ("owner_id",), ("actor", "actor_type")],
    "resource": [("actor",), ("agent",), ("resource", "type")],
}
_ALWAYS_FIXED = [(name,) for name in ("action", "args", "context", "plugin", "category")]


def build_prefilter(
    policy: Policy, template: Request, varying: Literal["actor", "resource"]
) -> Prefilter | None:
    """Builds a prefilter for requests that equal `template` but for the id of `varying`.

    The prefilter takes ids and a time, and drops only those ids for which no rule can permit.
    Returns None if the policy is too large, or has rules that make a prefilter useless.

    A rule permits only if standard JSON Logic finds each of its tests true. Tests that read nothing
    which varies are evaluated once, here. The prefilter evaluates the rest for each id.
    """
    if len(policy.rules) > _MOST_POLICY_RULES:
        return None
    fixed, data = (*_FIXED[varying], *_ALWAYS_FIXED), build_data(policy, template, 0)
    if "tool" not in data:
        # The resource is not a tool, so `tool` is absent for every id.
        fixed += (("tool",),)

    def is_fixed(test: Node) -> bool:
        reads_fixed = all(any(path[: len(f)] == f for f in fixed) for path in paths_read(test))
        return reads_fixed and not may_be_misplaced(test)

    remaining: list[Closure] = []
    for rule in policy.rules.values():
        tests = operands_of(rule.condition.root, "and")
        if rule.action in (Outcome.ALLOW, Outcome.REDACT) and not any(
            is_fixed(test) and verdict(test, data) == "false" for test in tests
        ):
            # A guard adds the capability, so a test of it cannot be run here.
            varied = [test for test in tests if not is_fixed(test) and not _reads_capability(test)]
            if not varied or len(remaining) == _MOST_REMAINING_RULES:
                return None
            remaining.append(compile_condition(Junction("and", tuple(varied))))

    set_entity, sent, key = (
        (set_actor, template.actor, "actor_id")
        if varying == "actor"
        else (set_resource, template.resource, "id")
    )

    def prefilter(ids: Sequence[str], now: float) -> list[str]:
        data, part, kept = build_data(policy, template, now), sent.copy(), []
        for entity_id in ids:
            part[key] = entity_id
            set_entity(data, policy, part)
            if _any_may_hold(remaining, data):
                kept.append(entity_id)
        return kept

    return prefilter


def _any_may_hold(conditions: list[Closure], data: dict[str, Any]) -> bool:
    state = EvaluationState(MAX_STEPS)
    state.facts = Facts(None)  # `related` is then an error, which keeps the id.
    try:
        for condition in conditions:
            if condition(data, state):
                return True
    except (EvaluationError, OutOfSteps):
        return True
    return False


def _reads_capability(test: Node) -> bool:
    return any(overlap(path, ("capability",)) for path in paths_read(test))
