"""Folds the rules, in running order, into a formula for where a plain ALLOW decides."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pdp.engine.consent_needs import consents_needed
from pdp.engine.model import Outcome, Request, Rule
from pdp.engine.plans.formulas import Formula, all_of, any_of, conjuncts
from pdp.engine.plans.knowledge import Knowledge
from pdp.engine.plans.partial import RuleEvaluator
from pdp.engine.plans.tests import Relations

_KEPT_FOR_A_RULE = 8


class _Stretch(NamedTuple):
    """Some rules in a row: where they give a plain permit, and where the search gets past them."""

    permits: Formula
    is_passed: Formula


_SKIPPED = _Stretch(False, True)


def plain_permits(
    rules: Iterable[Rule], request: Request, knowledge: Knowledge, relations: Relations
) -> Formula:
    stretches = (_of_rule(rule, request, knowledge, relations) for rule in rules)
    return _folded([*_runs(_needed(stretches))]).permits


def _of_rule(rule: Rule, request: Request, knowledge: Knowledge, relations: Relations) -> _Stretch:
    """Evaluates a rule in part, unless an earlier plan did so with the same values."""
    notes, state = knowledge.memo.notes(rule.condition.root), knowledge.state
    seen: list[Any] = []
    for node, reads in notes.conjuncts:
        if (truth := knowledge.settled(node, reads)) is False:
            return _SKIPPED
        seen.append(truth or knowledge.view(reads))
    is_plain = rule.action is Outcome.ALLOW and not (
        rule.limit or consents_needed(request, rule, None)
    )
    key = (rule.id, rule.action, is_plain, knowledge.open_objects, *seen)
    results: dict[Any, tuple[_Stretch, int]] = notes.results
    if kept := results.get(key):
        stretch, steps = kept
        state.spend(steps)  # The limit on steps must not depend on what was asked before.
        return stretch
    steps, evaluator = state.steps, RuleEvaluator(rule, knowledge, relations)
    permits = is_plain and evaluator.permits()
    stretch = _Stretch(permits, permits is not True and evaluator.is_passed(or_matches=is_plain))
    if None not in seen:
        if len(results) >= _KEPT_FOR_A_RULE:
            results.clear()
        results[key] = stretch, steps - state.steps
    return stretch


def _needed(stretches: Iterable[_Stretch]) -> Iterator[_Stretch]:
    """Leaves out the rules that are never reached, and what an earlier rule requires already."""
    required: set[Formula] = set()
    for stretch in stretches:
        if isinstance(stretch.is_passed, bool):
            if stretch is not _SKIPPED:
                yield stretch
            if not stretch.is_passed:
                return
        else:
            new = [part for part in conjuncts(stretch.is_passed) if part not in required]
            required.update(new)
            yield _Stretch(stretch.permits, all_of(new))


def _runs(stretches: Iterable[_Stretch]) -> Iterator[_Stretch]:
    """Joins each run of rules that only permit with the run of rules after it that only block."""
    permits: list[Formula] = []
    passes: list[Formula] = []
    for stretch in stretches:
        if stretch.permits is not False:
            if passes:
                yield _Stretch(any_of(permits), all_of(passes))
                permits, passes = [], []
            permits.append(stretch.permits)
        if stretch.is_passed is not True:
            passes.append(stretch.is_passed)
    yield _Stretch(any_of(permits), all_of(passes))


def _folded(stretches: Sequence[_Stretch]) -> _Stretch:
    """Joins the stretches by halves. From one end, the formula would nest a level for each."""
    if len(stretches) == 1:
        return stretches[0]
    middle = len(stretches) // 2
    first, second = _folded(stretches[:middle]), _folded(stretches[middle:])
    permits = any_of((first.permits, all_of((first.is_passed, second.permits))))
    return _Stretch(permits, all_of((first.is_passed, second.is_passed)))
