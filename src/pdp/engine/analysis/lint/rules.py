"""Runs the lint, and holds the checks of whole rules: dead, hidden, tied or too broad ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from pdp.engine import Outcome, Policy, Rule
from pdp.engine.analysis.lint.comparisons import check_comparisons
from pdp.engine.analysis.lint.findings import FAILING_KINDS, PlacedRemark, Remark, findings
from pdp.engine.analysis.lint.literals import check_literals
from pdp.engine.analysis.lint.loops import check_loops, may_be_misplaced
from pdp.engine.analysis.lint.paths import OPTIONAL, PathChecker
from pdp.engine.analysis.lint.relations import check_relations
from pdp.engine.analysis.lint.text import check_text_tests
from pdp.engine.analysis.nodes import data_with, quoted, running_order, verdict
from pdp.engine.analysis.notation import in_cel_notation
from pdp.engine.analysis.prover import Assumption, cases_of, tests_of
from pdp.engine.conditions.reads import paths_read
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.conditions.tree import Call, Literal, Node, Not, Path, Var
from pdp.engine.constraints import ConstraintKind, constraints_of
from pdp.engine.index import candidates
from pdp.engine.request_shape import REQUIRED_NAME_PATHS

# In a larger policy, a rule is compared only with those that the index offers for a request that
# meets its constraints, and with at most this many.
_MOST_RULES_COMPARED = 200
_PERMITTING = (Outcome.ALLOW, Outcome.REDACT)
# A test on one of these limits what is done, or to what.
_SCOPING = ("tool", "action", "resource", "owner_id", "plugin", "category", "capability")
_SCOPING_NAMES: set[Path] = {
    *((key,) for key in _SCOPING),
    ("resource", "type"),
    ("resource", "id"),
}
# A test that holds for this name also holds for names that its author did not think of.
_MADE_UP_NAME = "qjxqjx"


def lint(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    """Returns the findings on these rules. Ids that are not in the policy are ignored."""
    linter = _Linter(policy)
    return [
        finding
        for rule_id in rule_ids
        if (rule := policy.rules.get(rule_id))
        for finding in findings(rule, linter.check(rule))
    ]


def findings_hidden_by(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    """Returns a `hidden` finding for each other rule that one of these rules hides."""
    linter = _Linter(policy)
    hiding = {rule_id: policy.rules[rule_id] for rule_id in rule_ids if rule_id in policy.rules}
    found = {
        other.id: _hidden_message(rule)
        for rule in hiding.values()
        for other in linter.neighbours(rule)
        if other.id not in hiding and linter.hides(rule, other)
    }
    return [
        finding
        for rule_id, message in found.items()
        for finding in findings(policy.rules[rule_id], [("hidden", message, None)])
    ]


def _hidden_message(first: Rule) -> str:
    return f"{first.id} comes first, and matches whenever this would"


def _expressions(rule: Rule) -> list[Node]:
    return [part.root for part in (rule.condition, *rule.limit_expressions)]


def _check_expressions(rule: Rule) -> Iterator[PlacedRemark]:
    """Yields the mistakes that show in a single test of the rule's condition or limit."""
    permits, is_cel = rule.action in _PERMITTING, rule.when is not None
    for root in _expressions(rule):
        yield from check_loops(root)
        yield from check_comparisons(root, is_cel=is_cel)
    yield from check_text_tests(rule.condition.root, permits=permits, is_cel=is_cel)
    if is_cel:
        yield from check_literals(rule.condition.root)


def _limits_scope(test: Node) -> bool:
    """Whether the test limits a rule to particular tools, actions or resources.

    A test that only excludes a few tools, or only asks that there is a tool, does not.
    """
    match test:
        case Not(Call("==" | "===" | "in" | "in_list", (Var(), Literal(value)))) | Call(
            "!=" | "!==", (Var(), Literal(value)) | (Literal(value), Var())
        ) if value is not None:
            return False
    paths: list[Path] = sorted(set(paths_read(test)))
    if paths and _SCOPING_NAMES.issuperset(paths):
        made_up = {path: _MADE_UP_NAME + "z" * place for place, path in enumerate(paths)}
        required: dict[Path, str] = {
            path: name for path, name in made_up.items() if path in REQUIRED_NAME_PATHS
        }
        return all(verdict(test, data_with(names)) != "true" for names in (made_up, required))
    return any(not path or path[0] in _SCOPING for path in paths)


def _category_note(rule: Rule) -> str:
    if not rule.category:
        return ""
    return f"; its category {quoted(rule.category)} is only a label, and limits nothing"


def _possible_cases(tests: list[Node]) -> Iterator[Assumption]:
    """Splits the tests into cases, and yields those that are not proven impossible."""
    return (case for case in map(Assumption, cases_of(tests)) if not case.is_impossible())


@dataclass
class _Linter:
    """Checks the rules of one policy, and caches what it works out about each."""

    policy: Policy
    _tests_cache: dict[str, list[Node]] = field(default_factory=dict)
    _cases_cache: dict[str, list[Assumption]] = field(default_factory=dict)

    def check(self, rule: Rule) -> Iterator[PlacedRemark]:
        yield from _check_expressions(rule)
        yield from check_relations(rule, self.policy.relation_types)
        for root in _expressions(rule):
            yield from self._paths.check(root)
        for kind, message in self._check_whole(rule):
            yield kind, message, None
            if kind in FAILING_KINDS:
                return
        if rule.action is Outcome.BLOCK:
            yield from islice(_check_dodging(rule), 1)

    def _check_whole(self, rule: Rule) -> Iterator[Remark]:
        if not self._cases(rule):
            yield "never_matches", "no request can meet its condition"
            return
        for other in self.neighbours(rule):
            if self.hides(other, rule):
                yield "hidden", _hidden_message(other)
                return
            if self._is_tied(rule, other):
                yield (
                    "tie",
                    f"it can match along with {other.id}: same priority, opposite action",
                )
        if rule.action is Outcome.ALLOW and not rule.plugin_group and self._always_holds(rule):
            yield (
                "allows_everything",
                f"it permits every request that reaches it{_category_note(rule)}",
            )
        elif rule.action in _PERMITTING and not rule.plugin_group and not self._is_scoped(rule):
            yield (
                "unscoped",
                "nothing limits its tool, action or resource to those that it is meant for, "
                f"so it can permit any other{_category_note(rule)}",
            )

    def _tests(self, rule: Rule) -> list[Node]:
        """The tests of the rule's condition, plus one that stands for its `pluginId`."""
        if rule.id not in self._tests_cache:
            scope = Call("in", (Var(("plugin",)), Literal([rule.plugin_id])))
            self._tests_cache[rule.id] = [scope] if rule.plugin_id else []
            self._tests_cache[rule.id] += tests_of(rule.condition.root)
        return self._tests_cache[rule.id]

    def _cases(self, rule: Rule) -> list[Assumption]:
        """The cases in which the rule may match. There are none if it can never match."""
        if rule.id not in self._cases_cache:
            self._cases_cache[rule.id] = list(_possible_cases(self._tests(rule)))
        return self._cases_cache[rule.id]

    def _always_holds(self, rule: Rule) -> bool:
        nothing = Assumption(())
        return all(nothing.implies(test, allow_unsure=False) for test in self._tests(rule))

    def _is_scoped(self, rule: Rule) -> bool:
        return all(any(map(_limits_scope, case)) for case in cases_of(self._tests(rule)))

    def hides(self, first: Rule, later: Rule) -> bool:
        """Whether `first` runs before `later`, and ends the search whenever `later` would match."""
        if running_order(first) >= running_order(later) or not self._cases(later):
            return False
        if first.depends_on or first.plugin_group not in (None, later.plugin_group):
            return False
        if first.action is Outcome.ALLOW and may_be_misplaced(first.condition.root):
            return False
        # An unsure ALLOW is skipped, and then a stricter rule can still match.
        allow_unsure = first.action is not Outcome.ALLOW or later.action is Outcome.ALLOW
        return all(
            case.implies(test, allow_unsure=allow_unsure)
            for case in self._cases(later)
            for test in self._tests(first)
        )

    def _is_tied(self, rule: Rule, other: Rule) -> bool:
        is_opposite = (rule.action in _PERMITTING) != (other.action in _PERMITTING)
        if rule.priority != other.priority or not is_opposite:
            return False
        return any(_possible_cases(self._tests(rule) + self._tests(other)))

    def neighbours(self, rule: Rule) -> list[Rule]:
        """The other rules to compare this one with, in running order."""
        others: Iterable[Rule] = self.policy.rules.values()
        if len(self.policy.rules) > _MOST_RULES_COMPARED:
            typical = {
                c.path: list(c.keys) if c.kind is ConstraintKind.CONTAINS else min(c.keys, key=str)
                for c in constraints_of(rule)
            }
            near = candidates(self.policy.index, data_with(typical), EvaluationState(2**62))
            others = (entry[3] for entry in islice(near, _MOST_RULES_COMPARED))
        return sorted((other for other in others if other.id != rule.id), key=running_order)

    @cached_property
    def _paths(self) -> PathChecker:
        return PathChecker(self.policy)


def _check_dodging(rule: Rule) -> Iterator[PlacedRemark]:
    """Finds the paths that a request can leave out, or make null, to make the rule false."""
    tests = tests_of(rule.condition.root)
    # A `has` in one text cannot guard a test in another, so a definition can let a null through.
    for as_null in (False, True) if rule.condition.definitions else (False,):
        for path, holding in _holds_when_absent(cases_of(tests), as_null).items():
            if holding:
                continue
            name, mend = ".".join(path), "add a `missing` test"
            if rule.when:
                mend = f"join its test by || with {in_cel_notation(Var(path))} == null"
            yield (
                "can_be_dodged",
                f"a request that {f'has a null {name}' if as_null else f'leaves out {name}'} "
                f"is not blocked; {mend}",
                next(test for test in tests if path in paths_read(test)),
            )


def _holds_when_absent(cases: list[list[Node]], as_null: bool) -> dict[Path, bool]:
    """For each optional path, whether some case that reads it can hold without it."""
    holding: dict[Path, bool] = {}
    for case in cases:
        here: dict[Path, bool] = {}
        for test in case:
            paths = list(paths_read(test))
            optional = [p for p in paths if any(p[: len(o)] == o for o in OPTIONAL)]
            # What a request cannot leave out gets a value that reads as a text and as a number.
            given: dict[Path, Any] = {path: "1" for path in paths if path and path not in optional}
            data = data_with(given | dict.fromkeys(optional) if as_null else given)
            for path in optional:
                here[path] = here.get(path, True) and verdict(test, data) != "false"
        for path, holds in here.items():
            holding[path] = holding.get(path, False) or holds
    return holding
