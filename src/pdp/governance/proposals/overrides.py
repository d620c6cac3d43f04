"""Finds the rules that a change can override without editing them. There is no I/O here.

For example, a new ALLOW overrides a BLOCK of lower priority if some request can match both. A rule
counts as overridden unless the search can prove that it is not.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

from pdp.base.formats.strict_json import load_stored
from pdp.engine import Outcome, Policy, Rule, canonical_type, parse_condition
from pdp.engine.analysis.nodes import overlap, running_order
from pdp.engine.analysis.prover import Assumption, cases_of, tests_of
from pdp.engine.conditions.reads import paths_read, related_calls
from pdp.engine.conditions.tree import Call, Literal, Node, Path, Var
from pdp.engine.constraints import ConstraintKind, constraints_of
from pdp.governance.changes import changed_attributes, only_relabels, parent_in
from pdp.policies.store import Change

# The search's budget, which is a few seconds of work. Comparing two rules costs 1, and trying to
# prove that no request matches both costs `_PROOF_COST`.
_MAX_WORK = 2_000_000
_PROOF_COST = 200
_MAX_IDS = 100
_PARENT = ("resource", "parent")


class _TooMuchWork(Exception):
    pass


def overridden(
    before: Policy,
    after: Policy,
    changes: Sequence[Change],
    dependants: Collection[str],
    watched: Collection[str],
) -> set[str]:
    """The `watched` rules that may lose a request to another rule, or read changed data.

    `dependants` are the rules that the changes affect indirectly, as through a group. If the search
    runs out of budget, every watched rule that is in force counts.
    """
    search = _Search(before, after, {key for key in watched if after.is_in_force(key)})
    edited = {c.key for c in changes if c.kind == "rule" and not only_relabels(c)}
    try:
        readers = search.readers_of(changes)
        search.found |= readers & search.watched
        if any(c.kind == "pattern" and c.before for c in changes):
            search.found |= {k for k in search.watched if after.rules[k].action is Outcome.REDACT}
        for key in sorted({*edited, *dependants, *readers}):
            search.add_overridden_by(key)
    except _TooMuchWork:
        return search.watched
    return search.found


class _AnalysedRule:
    """A rule, with what is known of the requests that it matches."""

    def __init__(self, rule: Rule, policy: Policy) -> None:
        self.rule, self.order = rule, running_order(rule)
        self._policy = policy

    @cached_property
    def tests(self) -> list[Node]:
        rule, tests = self.rule, tests_of(self.rule.condition.root)
        if rule.plugin_id or rule.plugin_group:
            group = self._policy.group(rule.plugin_group or "")
            plugins = [rule.plugin_id] if rule.plugin_id else sorted(group)
            tests.append(Call("in", (Var(("plugin",)), Literal(plugins))))
        return tests

    @cached_property
    def keys(self) -> dict[Path, frozenset[Any]]:
        """For some paths, the only values with which the rule can match, as in the rule index."""
        return {
            c.path: c.keys
            for c in constraints_of(self.rule)
            if c.kind is not ConstraintKind.CONTAINS
        }


class _Search:
    """Collects in `found` the watched rules that are overridden, within a budget of work."""

    def __init__(self, before: Policy, after: Policy, watched: set[str]) -> None:
        self.watched = watched
        self.found: set[str] = set()
        self._before, self._after = before, after
        self._work = 0

    @cached_property
    def _rules(self) -> dict[str, _AnalysedRule]:
        policy = self._after
        return {
            k: _AnalysedRule(rule, policy)
            for k, rule in policy.rules.items()
            if policy.is_in_force(k)
        }

    def add_overridden_by(self, key: str) -> None:
        """Adds to `found` the watched rules that a change to the rule `key` may override.

        Either its new form overrides them, or a rule that its old form shadowed now does.
        """
        if new := self._rules.get(key):
            self.found |= {
                later.rule.id for later in self._remaining() if self._overrides(new, later)
            }
        if not self._before.is_in_force(key):
            return
        # The requests that the old rule took may now fall through. If it was a BLOCK, they may
        # reach an ALLOW that runs before a watched rule.
        old = _AnalysedRule(self._before.rules[key], self._before)
        if below := [later for later in self._remaining() if self._comes_before(old, later)]:
            last = max(later.order for later in below)
            self._spend(len(self._rules) // 10)
            for next_rule in self._rules.values():
                if next_rule.order < last and self._comes_before(old, next_rule):
                    self.found |= {w.rule.id for w in below if self._overrides(next_rule, w)}

    def readers_of(self, changes: Sequence[Change]) -> set[str]:
        """The rules that read stored data which the changes alter."""
        inputs = [
            (paths, _AnalysedRule(rule, self._after))
            for paths, rule in _changed_inputs(changes)
            if paths
        ]
        found = set()
        if any(c.kind == "relation_type" and not only_relabels(c) for c in changes):
            # A stored relationship can point to any type, so any `related` may pass through it.
            found = {key for key, r in self._rules.items() if related_calls(r.rule.condition.root)}
        for key, scoped in self._rules.items() if inputs else ():
            read = set(_paths_of(scoped.rule))
            for paths, requests in inputs:
                self._spend(len(read) * len(paths) // 50)
                is_read = any(overlap(one, other) for one in read for other in paths)
                if is_read and self._may_both_match(requests, scoped):
                    found.add(key)
        return found

    def _remaining(self) -> list[_AnalysedRule]:
        """The watched rules that are not yet known to be overridden."""
        self._spend(len(self.watched))
        return [self._rules[key] for key in sorted(self.watched - self.found)]

    def _overrides(self, first: _AnalysedRule, later: _AnalysedRule) -> bool:
        self._spend(1)
        return not _answer_alike(first.rule, later.rule) and self._comes_before(first, later)

    def _comes_before(self, first: _AnalysedRule, later: _AnalysedRule) -> bool:
        """Whether `first` may take a request that would otherwise reach `later`."""
        return first.order < later.order and self._may_both_match(first, later)

    def _may_both_match(self, first: _AnalysedRule, later: _AnalysedRule) -> bool:
        """Whether one request may match both rules. False only if that is proved impossible."""
        self._spend(1)
        if any(keys.isdisjoint(later.keys.get(path, keys)) for path, keys in first.keys.items()):
            return False
        self._spend(_PROOF_COST)
        for own in cases_of(first.tests):
            # An error in `later` denies the request, so `later` still decides it. A test that can
            # end in an error therefore cannot prove that the rules are disjoint.
            assumed = Assumption(own)
            reliable = [test for test in later.tests if not assumed.may_fail(test)]
            cases = cases_of([*own, *reliable])
            self._spend(_PROOF_COST * (len(cases) - 1))
            if not all(Assumption(case).is_impossible() for case in cases):
                return True
        return False

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MAX_WORK:
            raise _TooMuchWork


def _answer_alike(one: Rule, other: Rule) -> bool:
    """Whether the two rules give the same answer, so that their order does not matter."""
    if one.action is not other.action:
        return False
    # Each rule has its own counter, so even two equal rate limits double what is permitted.
    return one.action is Outcome.BLOCK or (
        not (one.limit or other.limit)
        and all(
            getattr(one, term) == getattr(other, term)
            for term in ("obligations", "requires_consent", "detectors", "allow_list", "approval")
        )
    )


def _paths_of(rule: Rule) -> Iterator[Path]:
    if rule.plugin_id or rule.plugin_group:
        yield ("plugin",)
    for condition in (rule.condition, *rule.limit_expressions):
        yield from paths_read(condition.root)


def _changed_inputs(changes: Sequence[Change]) -> Iterator[tuple[set[Path], Rule]]:
    """Yields sets of paths whose values change, each with a rule matching the affected requests."""
    kinds = defaultdict(list)
    for change in changes:
        kinds[change.kind].append(change)
    if kinds["provider"]:
        categories = {change.key for change in kinds["provider"]}
        yield {("plugin",), ("capability",)}, _rule_matching({"category": categories})
    if kinds["manifest"]:
        yield {("capability",)}, _rule_matching({})

    own: set[Path] = set()
    as_actor: set[Path] = set()
    as_resource: set[Path] = set()
    for change in kinds["entity"]:
        old, new = change.before and change.before.body, change.body
        names = changed_attributes(old, new)
        own.update(("attributes", name) for name in names)
        if "roles" in names:
            as_actor.add(("actor", "roles"))
        if not names.isdisjoint(("owner_id", "ownerId")):
            as_resource.add(("owner_id",))
        if not (old and new):
            as_resource.add(("resource", "stored"))
        if parent_in(old) != parent_in(new):
            as_resource.add(_PARENT)
    subjects = [change.subject for change in kinds["entity"]]
    ids, types = ({subject[field] for subject in subjects} for field in ("id", "type"))
    # A request may spell an actor's type in several ways, so such a type cannot narrow the match.
    is_exact = all(canonical_type(kind.upper()) == kind.upper() for kind in types)
    resources = {"resource.id": ids} | ({"resource.type": types} if is_exact else {})
    yield as_actor | {("actor", *path) for path in own}, _rule_matching({"actor.actor_id": ids})
    yield as_resource | {("resource", *path) for path in own}, _rule_matching(resources)
    yield {("resource", "parent", *path) for path in own}, _rule_matching({})


def changes_inheritance(before: Policy, after: Policy, changes: Sequence[Change]) -> bool:
    """Whether a rule reads, under `resource.parent`, something that the changes alter."""
    entities = [change for change in changes if change.kind == "entity"]
    if not entities:
        return False
    read = {
        path
        for key, rule in after.rules.items()
        if after.is_in_force(key)
        for path in _paths_of(rule)
        if overlap(path, _PARENT)
    }
    if not read:
        return False
    parents = {
        (canonical_type(entity.parent[0]), entity.parent[1])
        for policy in (before, after)
        for entity in policy.entities.values()
        if entity.parent
    }
    inherited: set[Path] = set()
    for change in entities:
        old, new = change.before and change.before.body, change.body
        if parent_in(old) != parent_in(new):
            return True
        if tuple(load_stored(change.key)) in parents:
            inherited.update((*_PARENT, "attributes", n) for n in changed_attributes(old, new))
    return any(overlap(one, other) for one in read for other in inherited)


def _rule_matching(values: dict[str, set[str]]) -> Rule:
    """A stand-in rule that matches the requests with one of the given values at each path."""
    tests = [{"in": [{"var": p}, sorted(v)]} for p, v in values.items() if len(v) <= _MAX_IDS]
    return Rule("", Outcome.ALLOW, parse_condition({"and": tests} if tests else True))
