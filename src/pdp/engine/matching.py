"""Finds the rule that decides a request, by trying the rules in order.

A condition is judged in two steps, so that a comparison with an absent value cannot earn a permit:

1. `evaluator` evaluates it as standard JSON Logic does. If it is false, the next rule is tried.
2. If it is true but met an absent value, and the rule permits, `unsure_evaluator` tries each test
   of an absent value as both true and false. Unless the condition always holds, it is *unsure*.

For example, with no amount in the request, `args.amount <= 100` is true in step 1, where null
orders as 0, and unsure in step 2. What follows depends on the rule's action:

    BLOCK, REQUIRE_APPROVAL   The rule matches. Step 2 is not run.
    REDACT                    Deny with `missing_attribute`, or a later ALLOW could skip redaction.
    ALLOW                     The next rule is tried.

An error denies with `evaluation_error`, except that an ALLOW with a `MisplacedPath` is skipped.
docs/reference/conditions.md describes all this for the authors of rules.
"""

from typing import Any

from pdp.engine.conditions import evaluator, unsure_evaluator
from pdp.engine.conditions.state import EvaluationError, EvaluationState, MisplacedPath, OutOfSteps
from pdp.engine.conditions.unsure_values import failure_to_report
from pdp.engine.index import candidates
from pdp.engine.model import Outcome, Rule
from pdp.engine.policy import Policy
from pdp.engine.relations.facts import Facts

Match = tuple[Rule | None, str | None, str | None]
"""The rule that ended the search, the reason for a deny, and the message of any error.

The reason is None if the rule matched, so that its own action applies.
"""

NO_MATCH: Match = None, "no_matching_policy", None

_ALLOW = Outcome.ALLOW
_PERMITTING = (Outcome.ALLOW, Outcome.REDACT)


def match_rules(policy: Policy, data: dict[str, Any], max_steps: int, facts: Facts) -> Match:
    """Tries the rules that the index offers, until one decides. They share `max_steps`.

    If a rule needs an answer that `facts` lacks, the result is a deny, and `facts.missing` says
    what to look up before trying again.
    """
    state = EvaluationState(max_steps)
    state.facts, missing = facts, facts.missing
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
            if condition.standard_closure is None:
                condition.standard_closure = evaluator.compile_condition(condition.root)
            state.met_absent_value = False
            try:
                matched = condition.standard_closure(data, state)
            except MisplacedPath:
                if rule.action is not _ALLOW:
                    raise
                matched = False
            if state.steps < 0:
                raise OutOfSteps
            # Step 1's result is among those that step 2 would find, so false here is final.
            is_match = matched and (
                not state.met_absent_value
                or rule.action not in _PERMITTING
                or _is_true_for_certain(rule, data, state)
            )
            if matched and not is_match and rule.action is not _ALLOW:
                return rule, "missing_attribute", None
            if missing:
                missing.clear()  # The rule's other tests have settled it.
            if is_match:
                return rule, None, None
    except EvaluationError as error:
        return rule, "evaluation_error", str(error)
    except OutOfSteps:
        return (
            rule,
            "evaluation_error",
            f"the request took more than {max_steps} steps (PDP_MAX_STEPS)",
        )
    return NO_MATCH


def _is_true_for_certain(rule: Rule, data: dict[str, Any], state: EvaluationState) -> bool:
    """Step 2: whether the condition holds whatever the results of its unsure tests.

    For an ALLOW, raises `EvaluationError` if some of those results lead to an error other than a
    misplaced path.
    """
    condition = rule.condition
    if condition.unsure_closure is None:
        condition.unsure_closure = unsure_evaluator.compile_possible_truths(condition.root)
    truths = condition.unsure_closure(data, state)
    if (
        rule.action is _ALLOW
        and (failed := failure_to_report(truths))
        and not failed[0].is_misplaced_path
    ):
        # Step 1 missed this error only because of the result that it gave an unsure test.
        raise EvaluationError(failed[0].message)
    return all(truth is True for truth in truths)
