"""Rules that do not do what their author must have meant."""

import difflib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from pdp.analysis.logic import Assumption
from pdp.analysis.reading import data_with, operands_of, paths_read, running_order, verdict
from pdp.engine import Outcome, Policy, Rule
from pdp.engine.constraints import Kind, constraints_of
from pdp.engine.index import candidates
from pdp.engine.run import Run
from pdp.engine.tree import Node, Path

FAILING = ("never_matches", "hidden")
# In a larger policy, a rule is compared only with those that the index puts beside it.
_COMPARED = 200
_ENTITIES_SAMPLED = 2000
_PERMITTING = (Outcome.ALLOW, Outcome.REDACT)
_KEYS: dict[Path, tuple[str, ...]] = {
    (): (
        *("actor", "action", "resource", "args", "context", "now", "owner_id", "capability"),
        *("tool", "plugin", "agent", "agentVersion", "category"),
    ),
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


def lint(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    linter = _Linter(policy)
    return [
        {"ruleId": rule_id, "kind": kind, "fails": kind in FAILING, "message": message}
        for rule_id in rule_ids
        if rule_id in policy.rules
        for kind, message in linter.check(policy.rules[rule_id])
    ]


def _tests(rule: Rule) -> list[Node]:
    return operands_of(rule.condition.root, "and")


@dataclass
class _Linter:
    policy: Policy

    def check(self, rule: Rule) -> Iterator[tuple[str, str]]:
        yield from self._misspelt(rule)
        assumed = Assumption(_tests(rule))
        if assumed.is_impossible():
            yield "never_matches", "no request can meet its condition"
            return
        for other in self._neighbours(rule):
            if running_order(other) < running_order(rule) and _hides(other, rule, assumed):
                yield "hidden", f"{other.id} comes first, and matches whenever this would"
                return
            if _is_tied(rule, other):
                yield (
                    "tie",
                    f"it can match along with {other.id}: same priority, opposite action",
                )
        is_scoped = rule.plugin_id or rule.plugin_group
        if rule.action is Outcome.ALLOW and not is_scoped and _always_holds(rule):
            yield "allows_everything", "it permits every request that reaches it"
        if rule.action is Outcome.BLOCK and (path := _dodged_without(rule)):
            yield (
                "can_be_dodged",
                f"a request that leaves out {path} is not blocked; add a `missing` test",
            )

    def _neighbours(self, rule: Rule) -> list[Rule]:
        others: Iterable[Rule] = self.policy.rules.values()
        if len(self.policy.rules) > _COMPARED:
            typical = {
                c.path: list(c.keys) if c.kind is Kind.HOLDS else min(c.keys, key=str)
                for c in constraints_of(rule)
            }
            near = candidates(self.policy.index, data_with(typical), Run(2**62))
            others = (entry[3] for entry in islice(near, _COMPARED))
        return sorted((other for other in others if other.id != rule.id), key=running_order)

    @cached_property
    def _attributes(self) -> set[str]:
        some = islice(self.policy.entities.values(), _ENTITIES_SAMPLED)
        return {name for entity in some for name in entity.attributes}

    def _misspelt(self, rule: Rule) -> Iterator[tuple[str, str]]:
        for path in dict.fromkeys(paths_read(rule.condition.root)):
            for depth, key in enumerate(path):
                above = path[:depth]
                known = self._attributes if above in _ATTRIBUTES else _KEYS.get(above, ())
                if not known or key in known:
                    continue
                # A request may bring attributes of its own, so only a near miss is suspect there.
                near = difflib.get_close_matches(
                    key, known, 1, 0.8 if above in _ATTRIBUTES else 0.4
                )
                if near or above not in _ATTRIBUTES:
                    hint = f"; did you mean {'.'.join((*above, near[0]))}?" if near else ""
                    yield "unknown_path", f"{'.'.join(path[: depth + 1])} is not a known path{hint}"


def _always_holds(rule: Rule) -> bool:
    return all(Assumption(()).implies(test, doubts_carry_over=False) for test in _tests(rule))


def _hides(first: Rule, later: Rule, assumed: Assumption) -> bool:
    scope = (first.plugin_id, first.plugin_group)
    if first.depends_on or scope not in ((None, None), (later.plugin_id, later.plugin_group)):
        return False
    # An ALLOW that is only unsure steps aside, and then a stricter rule can still match.
    carry = first.action is not Outcome.ALLOW or later.action is Outcome.ALLOW
    return all(assumed.implies(test, doubts_carry_over=carry) for test in _tests(first))


def _is_tied(rule: Rule, other: Rule) -> bool:
    if rule.priority != other.priority or (rule.action in _PERMITTING) == (
        other.action in _PERMITTING
    ):
        return False
    if rule.plugin_id and other.plugin_id and rule.plugin_id != other.plugin_id:
        return False
    return not Assumption(_tests(rule) + _tests(other)).is_impossible()


def _dodged_without(rule: Rule) -> str | None:
    for test in _tests(rule):
        paths = list(paths_read(test))
        is_optional = all(any(path[: len(o)] == o for o in _OPTIONAL) for path in paths)
        if paths and is_optional and verdict(test, {}) == "false":
            return ".".join(paths[0])
    return None
