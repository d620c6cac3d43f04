"""Runs the rules over a request's data until one has something to say."""

from typing import Any

from pdp.engine.conditions import evaluator, unsure_evaluator
from pdp.engine.conditions.state import EvaluationError, EvaluationState, MisplacedPath, OutOfSteps
from pdp.engine.conditions.unsure_values import failures
from pdp.engine.index import candidates
from pdp.engine.model import Outcome, Rule
from pdp.engine.policy import Policy

Match = tuple[Rule | None, str | None, str | None]
"""The rule that ended the search; the engine's reason, unless it plainly matched; any error."""

NO_MATCH: Match = None, "no_matching_policy", None

_ALLOW = Outcome.ALLOW
_PERMITTING = (Outcome.ALLOW, Outcome.REDACT)


def match_rules(policy: Policy, data: dict[str, Any], max_steps: int) -> Match:
    state = EvaluationState(max_steps)
    plugin = data.get("plugin")
    rule = None
    try:
        for _, _, _, rule in candidates(policy.index, data, state):
            if rule.plugin_id is not None and rule.plugin_id != plugin:
                continue
            if rule.plugin_group is not None and plugin not in policy.group(rule.plugin_group):
                continue
            if rule.depends_on and not policy.is_in_force(rule.id):
                continue
            condition = rule.condition
            if condition.stock is None:
                condition.stock = evaluator.compile_condition(condition.root)
            state.doubted = False
            try:
                matched = condition.stock(data, state)
            except MisplacedPath:
                if rule.action is not _ALLOW:
                    raise
                matched = False
            if state.steps < 0:
                raise OutOfSteps
            # The stock reading is one way for the unsure tests to fall, so false there is final.
            if not matched:
                continue
            if not state.doubted or rule.action not in _PERMITTING or _surely(rule, data, state):
                return rule, None, None
            if rule.action is not _ALLOW:
                return rule, "missing_attribute", None
    except EvaluationError as error:
        return rule, "evaluation_error", str(error)
    except OutOfSteps:
        return (
            rule,
            "evaluation_error",
            f"the request took more than {max_steps} steps (PDP_MAX_STEPS)",
        )
    return NO_MATCH


def _surely(rule: Rule, data: dict[str, Any], state: EvaluationState) -> bool:
    condition = rule.condition
    if condition.ways is None:
        condition.ways = unsure_evaluator.compile_truths(condition.root)
    truths = condition.ways(data, state)
    if rule.action is _ALLOW and (failed := failures(truths)) and not failed[0].is_misplaced_path:
        # Only an unsure test hid this error from the stock reading.
        raise EvaluationError(failed[0].message)
    return all(way is True for way in truths)
