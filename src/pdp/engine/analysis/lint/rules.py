"""Rules that do not do what their author must have meant."""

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
from pdp.engine.analysis.samples import ALWAYS_NAMES
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.conditions.tree import Call, Literal, Node, Not, Path, Var
from pdp.engine.constraints import Kind, constraints_of
from pdp.engine.index import candidates
from pdp.engine.request_data import TOP_KEYS

# In a larger policy, a rule is compared only with those that the index puts beside it.
_COMPARED = 200
_ENTITIES_SAMPLED = 2000
_RULES_SAMPLED = 500
_PERMITTING = (Outcome.ALLOW, Outcome.REDACT)
_KEYS: dict[Path, tuple[str, ...]] = {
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
# A test that holds for this name holds for names that its author did not think of.
_UNHEARD_OF = "qjxqjx"
# These hold a text, a number or a list, so no name leads on from them.
_ENDS = {
    *ALWAYS_NAMES,
    *((key,) for key in _KEYS[()][6:]),
    *(("now", key) for key in _KEYS["now",]),
    ("actor", "roles"),
    ("actor", "microdao_ids"),
}


def lint(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    linter = _Linter(policy)
    return [
        finding(rule_id, kind, message)
        for rule_id in rule_ids
        if rule_id in policy.rules
        for kind, message in linter.check(policy.rules[rule_id])
    ]


def hidden_by(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    """The findings on other rules, which one of these hides."""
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


def _mistakes(rule: Rule) -> Iterator[Remark]:
    """Those that one test shows by itself."""
    for root in _expressions(rule):
        yield from check_loops(root)
        yield from check_comparisons(root)
    yield from check_text_tests(rule.condition.root, permits=rule.action in _PERMITTING)


def _scopes(test: Node) -> bool:
    """To rule out a few tools, or to ask only that there is a tool, leaves all others in."""
    match test:
        case Not(Call("==" | "===" | "in" | "in_list", (Var(), Literal(value)))) | Call(
            "!=" | "!==", (Var(), Literal(value)) | (Literal(value), Var())
        ) if value is not None:
            return False
    paths: list[Path] = sorted(set(paths_read(test)))
    if paths and _SCOPING_NAMES.issuperset(paths):
        unheard_of = {path: _UNHEARD_OF + "z" * place for place, path in enumerate(paths)}
        required: dict[Path, str] = {
            path: name for path, name in unheard_of.items() if path in ALWAYS_NAMES
        }
        return all(verdict(test, data_with(names)) != "true" for names in (unheard_of, required))
    return any(not path or path[0] in _SCOPING for path in paths)


def _label(rule: Rule) -> str:
    if not rule.category:
        return ""
    return f"; its category {quoted(rule.category)} is only a label, and limits nothing"


def _possible(tests: list[Node]) -> Iterator[Assumption]:
    return (case for case in map(Assumption, cases_of(tests)) if not case.is_impossible())


@dataclass
class _Linter:
    policy: Policy
    _known_tests: dict[str, list[Node]] = field(default_factory=dict)
    _known_cases: dict[str, list[Assumption]] = field(default_factory=dict)

    def check(self, rule: Rule) -> Iterator[Remark]:
        yield from dict.fromkeys(_mistakes(rule))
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
            yield "allows_everything", f"it permits every request that reaches it{_label(rule)}"
        elif rule.action in _PERMITTING and not rule.plugin_group and not self._is_scoped(rule):
            yield (
                "unscoped",
                "nothing limits its tool, action or resource to those that it is meant for, "
                f"so it can permit any other{_label(rule)}",
            )
        if rule.action is Outcome.BLOCK and (path := _dodged_without(rule)):
            yield (
                "can_be_dodged",
                f"a request that leaves out {path} is not blocked; add a `missing` test",
            )

    def _tests(self, rule: Rule) -> list[Node]:
        """Its condition's, and the one that its `pluginId` amounts to."""
        if rule.id not in self._known_tests:
            scope = Call("in", (Var(("plugin",)), Literal([rule.plugin_id])))
            self._known_tests[rule.id] = [scope] if rule.plugin_id else []
            self._known_tests[rule.id] += tests_of(rule.condition.root)
        return self._known_tests[rule.id]

    def _cases(self, rule: Rule) -> list[Assumption]:
        """The ways in which it may match."""
        if rule.id not in self._known_cases:
            self._known_cases[rule.id] = list(_possible(self._tests(rule)))
        return self._known_cases[rule.id]

    def _always_holds(self, rule: Rule) -> bool:
        nothing = Assumption(())
        return all(nothing.implies(test, doubts_carry_over=False) for test in self._tests(rule))

    def _is_scoped(self, rule: Rule) -> bool:
        return all(any(map(_scopes, case)) for case in cases_of(self._tests(rule)))

    def hides(self, first: Rule, later: Rule) -> bool:
        if running_order(first) >= running_order(later) or not self._cases(later):
            return False
        if first.depends_on or first.plugin_group not in (None, later.plugin_group):
            return False
        if first.action is Outcome.ALLOW and may_be_misplaced(first.condition.root):
            return False
        # An ALLOW that is only unsure steps aside, and then a stricter rule can still match.
        carry = first.action is not Outcome.ALLOW or later.action is Outcome.ALLOW
        return all(
            case.implies(test, doubts_carry_over=carry)
            for case in self._cases(later)
            for test in self._tests(first)
        )

    def _is_tied(self, rule: Rule, other: Rule) -> bool:
        is_opposite = (rule.action in _PERMITTING) != (other.action in _PERMITTING)
        if rule.priority != other.priority or not is_opposite:
            return False
        return any(_possible(self._tests(rule) + self._tests(other)))

    def neighbours(self, rule: Rule) -> list[Rule]:
        others: Iterable[Rule] = self.policy.rules.values()
        if len(self.policy.rules) > _COMPARED:
            typical = {
                c.path: list(c.keys) if c.kind is Kind.HOLDS else min(c.keys, key=str)
                for c in constraints_of(rule)
            }
            near = candidates(self.policy.index, data_with(typical), EvaluationState(2**62))
            others = (entry[3] for entry in islice(near, _COMPARED))
        return sorted((other for other in others if other.id != rule.id), key=running_order)

    @cached_property
    def _attributes(self) -> set[str]:
        some = islice(self.policy.entities.values(), _ENTITIES_SAMPLED)
        return {name for entity in some for name in entity.attributes}

    @cached_property
    def _readers(self) -> Counter[Path]:
        """How many rules read each argument and each key of the context."""
        some = islice(self.policy.rules.values(), _RULES_SAMPLED)
        read = ({path[:2] for path in paths_read(rule.condition.root)} for rule in some)
        return Counter(path for paths in read for path in paths if path[:1] in _OPTIONAL)

    def _usual(self, above: Path, key: str) -> list[str]:
        """The keys that a request is known to have there, among any of its own."""
        if above in _ATTRIBUTES:
            return list(self._attributes)
        if above not in _OPTIONAL:
            return []
        # Of two spellings, the rarer is the suspect.
        own = max(self._readers[*above, key], 1)
        others = [
            path[1]
            for path, count in self._readers.items()
            if len(path) == 2 and path[:1] == above and count >= own and path[1] != key
        ]
        return [*others, *_CONTEXT_KEYS] if above == ("context",) else others

    def _misspelt(self, rule: Rule) -> Iterator[str]:
        for path in (path for root in _expressions(rule) for path in paths_read(root)):
            for depth, key in enumerate(path):
                above = path[:depth]
                is_closed = above in _KEYS or (above in _ENDS and not key.isdecimal())
                known = _KEYS.get(above, ()) if is_closed else self._usual(above, key)
                if key in known:
                    continue
                # Where a request may bring keys of its own, only a near miss is suspect.
                likeness = 0.4 if is_closed else 0.8 if above in _ATTRIBUTES else 0.88
                near = difflib.get_close_matches(key, known, 1, likeness)
                if near or is_closed:
                    hint = f"; did you mean {'.'.join((*above, near[0]))}?" if near else ""
                    yield f"{'.'.join(path[: depth + 1])} is not a known path{hint}"


def _dodged_without(rule: Rule) -> str | None:
    for path, holding in _absences(cases_of(tests_of(rule.condition.root))).items():
        if not holding:
            return ".".join(path)
    return None


def _absences(cases: list[list[Node]]) -> dict[Path, bool]:
    """For each path that a request may leave out, whether some case can hold without it."""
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
