"""A quick test that rules out most of many requests that differ only in actor or resource."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from pdp.engine import Outcome, Policy, Request
from pdp.engine.analysis.lint.loops import may_be_misplaced
from pdp.engine.analysis.nodes import MAX_STEPS, operands_of, overlap, paths_read, verdict
from pdp.engine.conditions.evaluator import Closure, compile_condition
from pdp.engine.conditions.state import EvaluationError, EvaluationState, OutOfSteps
from pdp.engine.conditions.tree import Junction, Node, Path
from pdp.engine.request_data import build_data, set_actor, set_resource

Sieve = Callable[[Sequence[str], float], list[str]]

# With more, the index finds the rules sooner than trying each of them would.
_MOST_RULES = 8
_MOST_READ = 5000
_FIXED: dict[str, list[Path]] = {
    "actor": [("resource",), ("tool",), ("owner_id",), ("actor", "actor_type")],
    "resource": [("actor",), ("agent",), ("resource", "type")],
}
_ALWAYS_FIXED = [(name,) for name in ("action", "args", "context", "plugin", "category")]


def sieve_for(policy: Policy, like: Request, varying: Literal["actor", "resource"]) -> Sieve | None:
    """It drops only ids for which no rule can permit. Each takes the place of that id in `like`.

    A rule permits only if each of its tests is true in the stock reading. Those that read nothing
    which varies are settled once.
    """
    if len(policy.rules) > _MOST_READ:
        return None
    fixed, data = (*_FIXED[varying], *_ALWAYS_FIXED), build_data(policy, like, 0)
    if "tool" not in data:
        # No other resource of this type has one either.
        fixed += (("tool",),)

    def is_fixed(test: Node) -> bool:
        reads_fixed = all(any(path[: len(f)] == f for f in fixed) for path in paths_read(test))
        return reads_fixed and not may_be_misplaced(test)

    left: list[Closure] = []
    for rule in policy.rules.values():
        tests = operands_of(rule.condition.root, "and")
        if rule.action in (Outcome.ALLOW, Outcome.REDACT) and not any(
            is_fixed(test) and verdict(test, data) == "false" for test in tests
        ):
            # A guard adds the capability, so a test of it cannot be run here.
            varied = [test for test in tests if not is_fixed(test) and not _reads_capability(test)]
            if not varied or len(left) == _MOST_RULES:
                return None
            left.append(compile_condition(Junction("and", tuple(varied))))

    put, sent, key = (
        (set_actor, like.actor, "actor_id")
        if varying == "actor"
        else (set_resource, like.resource, "id")
    )

    def prefilter(ids: Sequence[str], now: float) -> list[str]:
        data, part, kept = build_data(policy, like, now), sent.copy(), []
        for one in ids:
            part[key] = one
            put(data, policy, part)
            if _may_hold(left, data):
                kept.append(one)
        return kept

    return prefilter


def _may_hold(conditions: list[Closure], data: dict[str, Any]) -> bool:
    state = EvaluationState(MAX_STEPS)
    try:
        for condition in conditions:
            if condition(data, state):
                return True
    except (EvaluationError, OutOfSteps):
        return True
    return False


def _reads_capability(test: Node) -> bool:
    return any(overlap(path, ("capability",)) for path in paths_read(test))
