"""Runs the lint, and holds the checks of whole rules: dead, hidden, tied or too broad ones."""

import difflib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from pdp.engine import Outcome, Policy, Rule
from pdp.engine.analysis.lint.comparisons import check_comparisons
from pdp.engine.analysis.lint.findings import Remark, finding
from pdp.engine.analysis.lint.loops import check_loops, may_be_misplaced
from pdp.engine.analysis.lint.text import check_text_tests
from pdp.engine.analysis.nodes import data_with, paths_read, quoted, running_order, verdict
from pdp.engine.analysis.prover import Assumption, cases_of, tests_of
from pdp.engine.analysis.samples import REQUIRED_NAME_PATHS
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.conditions.tree import Call, Literal, Node, Not, Path, Var
from pdp.engine.constraints import ConstraintKind, constraints_of
from pdp.engine.index import candidates
from pdp.engine.request_data import TOP_KEYS

# In a larger policy, a rule is compared only with those that the index offers for a request that
# meets its constraints, and with at most this many.
_MOST_RULES_COMPARED = 200
_ENTITIES_SAMPLED = 2000
_RULES_SAMPLED = 500
_PERMITTING = (Outcome.ALLOW, Outcome.REDACT)
_KNOWN_KEYS: dict[Path, tuple[str, ...]] = {
    (): TOP_KEYS,
    ("actor",): ("actor_id", "actor_type", "roles", "microdao_ids", "attributes"),
    ("resource",): ("type", "id", "attributes", "stored", "parent"),
    ("resource", "parent"): ("type", "id", "attributes"),
    ("now",): ("unix", "date", "hour", "weekday"),
}
_ATTRIBUTES = (
    ("actor", "attributes"),
    ("resource", "attributes"),
    ("resource", "parent", "attributes"),
)
_OPTIONAL = (("args",), ("context",), *_ATTRIBUTES[:2])
_CONTEXT_KEYS = (
    *("owner_id", "purpose", "mode", "team", "agent_assisted_by", "accepts_obligations"),
    *("user_consent", "target_agent", "context_hash"),
)
# A test on one of these limits what is done, or to what.
_SCOPING = ("tool", "action", "resource", "owner_id", "plugin", "category", "capability")
_SCOPING_NAMES: set[Path] = {
    *((key,) for key in _SCOPING),
    ("resource", "type"),
    ("resource", "id"),
}
# A test that holds for this name also holds for names that its author did not think of.
_MADE_UP_NAME = "qjxqjx"
# These hold a text, a number or a list, so only a position can follow them in a path.
_LEAF_PATHS = {
    *REQUIRED_NAME_PATHS,
    *((key,) for key in _KNOWN_KEYS[()][6:]),
    *(("now", key) for key in _KNOWN_KEYS["now",]),
    ("actor", "roles"),
    ("actor", "microdao_ids"),
}


def lint(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    """Returns the findings on these rules. Ids that are not in the policy are ignored."""
    linter = _Linter(policy)
    return [
        finding(rule_id, kind, message)
        for rule_id in rule_ids
        if rule_id in policy.rules
        for kind, message in linter.check(policy.rules[rule_id])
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
    return [finding(rule_id, "hidden", message) for rule_id, message in found.items()]


def _hidden_message(first: Rule) -> str:
    return f"{first.id} comes first, and matches whenever this would"


def _expressions(rule: Rule) -> list[Node]:
    return [part.root for part in (rule.condition, *rule.limit_expressions)]


def _check_expressions(rule: Rule) -> Iterator[Remark]:
    """Yields the mistakes that show in a single test of the rule's condition or limit."""
    for root in _expressions(rule):
        yield from check_loops(root)
        yield from check_comparisons(root)
    yield from check_text_tests(rule.condition.root, permits=rule.action in _PERMITTING)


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

    def check(self, rule: Rule) -> Iterator[Remark]:
        yield from dict.fromkeys(_check_expressions(rule))
        yield from (("unknown_path", message) for message in dict.fromkeys(self._misspelt(rule)))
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
        if rule.action is Outcome.BLOCK and (path := _path_whose_absence_dodges(rule)):
            yield (
                "can_be_dodged",
                f"a request that leaves out {path} is not blocked; add a `missing` test",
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
    def _attributes(self) -> set[str]:
        some = islice(self.policy.entities.values(), _ENTITIES_SAMPLED)
        return {name for entity in some for name in entity.attributes}

    @cached_property
    def _reader_counts(self) -> Counter[Path]:
        """How many rules read each argument and each key of the context."""
        some = islice(self.policy.rules.values(), _RULES_SAMPLED)
        read = ({path[:2] for path in paths_read(rule.condition.root)} for rule in some)
        return Counter(path for paths in read for path in paths if path[:1] in _OPTIONAL)

    def _usual_keys(self, parent: Path, key: str) -> list[str]:
        """The keys that `key` may be a misspelling of, where a request may also have its own."""
        if parent in _ATTRIBUTES:
            return list(self._attributes)
        if parent not in _OPTIONAL:
            return []
        # Of two similar keys, the one that fewer rules read is taken to be the misspelling.
        own = max(self._reader_counts[*parent, key], 1)
        others = [
            path[1]
            for path, count in self._reader_counts.items()
            if len(path) == 2 and path[:1] == parent and count >= own and path[1] != key
        ]
        return [*others, *_CONTEXT_KEYS] if parent == ("context",) else others

    def _misspelt(self, rule: Rule) -> Iterator[str]:
        for path in (path for root in _expressions(rule) for path in paths_read(root)):
            for depth, key in enumerate(path):
                parent = path[:depth]
                is_closed = parent in _KNOWN_KEYS or (parent in _LEAF_PATHS and not key.isdecimal())
                known = _KNOWN_KEYS.get(parent, ()) if is_closed else self._usual_keys(parent, key)
                if key in known:
                    continue
                # Where a request may bring keys of its own, only a near miss is suspect.
                cutoff = 0.4 if is_closed else 0.8 if parent in _ATTRIBUTES else 0.88
                near = difflib.get_close_matches(key, known, 1, cutoff)
                if near or is_closed:
                    hint = f"; did you mean {'.'.join((*parent, near[0]))}?" if near else ""
                    yield f"{'.'.join(path[: depth + 1])} is not a known path{hint}"


def _path_whose_absence_dodges(rule: Rule) -> str | None:
    """Returns a path that a request can leave out to make the rule false, if there is one."""
    for path, holding in _holds_when_absent(cases_of(tests_of(rule.condition.root))).items():
        if not holding:
            return ".".join(path)
    return None


def _holds_when_absent(cases: list[list[Node]]) -> dict[Path, bool]:
    """For each optional path, whether some case that reads it can hold without it."""
    holding: dict[Path, bool] = {}
    for case in cases:
        here: dict[Path, bool] = {}
        for test in case:
            paths = list(paths_read(test))
            optional = [p for p in paths if any(p[: len(o)] == o for o in _OPTIONAL)]
            # What a request cannot leave out gets a value that reads as a text and as a number.
            data = data_with({path: "1" for path in paths if path and path not in optional})
            for path in optional:
                here[path] = here.get(path, True) and verdict(test, data) != "false"
        for path, holds in here.items():
            holding[path] = holding.get(path, False) or holds
    return holding
