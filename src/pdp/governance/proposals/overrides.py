"""Which rules a change can override without editing them. Doubt counts as overriding. No I/O."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

from pdp.base.formats.strict_json import load_stored
from pdp.engine import Outcome, Policy, Rule, canonical_type, parse_condition
from pdp.engine.analysis.nodes import data_with, overlap, paths_read, running_order, verdict
from pdp.engine.analysis.prover import Assumption, cases_of, tests_of
from pdp.engine.conditions.tree import Call, Literal, Node, Path, Var
from pdp.engine.constraints import Kind, constraints_of
from pdp.governance.changes import changed_attributes, only_relabels, parent_in
from pdp.policies.store import Change

# A few seconds' work. A look at two rules costs 1, and an attempt to prove them apart 200.
_MOST_WORK = 2_000_000
_PROOF = 200
_MOST_IDS = 100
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
    """Those of the `watched` rules that may lose a request, or see it differently.

    `dependants` are the rules that the changes switch or rescope.
    """
    search = _Search(before, after, {key for key in watched if after.is_in_force(key)})
    edited = {c.key for c in changes if c.kind == "rule" and not only_relabels(c)}
    try:
        readers = search.readers_of(changes)
        search.found |= readers & search.watched
        if any(c.kind == "pattern" and c.before for c in changes):
            search.found |= {k for k in search.watched if after.rules[k].action is Outcome.REDACT}
        for key in sorted({*edited, *dependants, *readers}):
            search.follow(key)
    except _TooMuchWork:
        return search.watched
    return search.found


class _Scoped:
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
        """The only values that some paths can have, as the index knows them."""
        return {c.path: c.keys for c in constraints_of(self.rule) if c.kind is not Kind.HOLDS}


class _Search:
    def __init__(self, before: Policy, after: Policy, watched: set[str]) -> None:
        self.watched = watched
        self.found: set[str] = set()
        self._before, self._after = before, after
        self._work = 0

    @cached_property
    def _rules(self) -> dict[str, _Scoped]:
        policy = self._after
        return {
            k: _Scoped(rule, policy) for k, rule in policy.rules.items() if policy.is_in_force(k)
        }

    def follow(self, key: str) -> None:
        """Find what the rule overrides as it will be, and what its present self holds back."""
        if new := self._rules.get(key):
            self.found |= {later.rule.id for later in self._open() if self._overrides(new, later)}
        if not self._before.is_in_force(key):
            return
        # Without a BLOCK, its requests may fall to an ALLOW that lies above a watched rule.
        old = _Scoped(self._before.rules[key], self._before)
        if below := [later for later in self._open() if self._comes_before(old, later)]:
            last = max(later.order for later in below)
            self._spend(len(self._rules) // 10)
            for next_rule in self._rules.values():
                if next_rule.order < last and self._comes_before(old, next_rule):
                    self.found |= {w.rule.id for w in below if self._overrides(next_rule, w)}

    def readers_of(self, changes: Sequence[Change]) -> set[str]:
        """The rules that read stored data which the changes alter."""
        inputs = [(paths, _Scoped(rule, self._after)) for paths, rule in _inputs(changes) if paths]
        found = set()
        for key, scoped in self._rules.items() if inputs else ():
            read = set(_paths_of(scoped.rule))
            for paths, requests in inputs:
                self._spend(len(read) * len(paths) // 50)
                is_read = any(overlap(one, other) for one in read for other in paths)
                if is_read and self._may_meet(requests, scoped):
                    found.add(key)
        return found

    def _open(self) -> list[_Scoped]:
        self._spend(len(self.watched))
        return [self._rules[key] for key in sorted(self.watched - self.found)]

    def _overrides(self, first: _Scoped, later: _Scoped) -> bool:
        self._spend(1)
        return not _answer_alike(first.rule, later.rule) and self._comes_before(first, later)

    def _comes_before(self, first: _Scoped, later: _Scoped) -> bool:
        """Whether `first` may take a request that would otherwise reach `later`."""
        return first.order < later.order and self._may_meet(first, later)

    def _may_meet(self, first: _Scoped, later: _Scoped) -> bool:
        self._spend(1)
        if any(keys.isdisjoint(later.keys.get(path, keys)) for path, keys in first.keys.items()):
            return False
        self._spend(_PROOF)
        for own in cases_of(first.tests):
            # An error in `later` denies, so a test that can fail proves nothing.
            values = Assumption(own).values
            reliable = [test for test in later.tests if not _can_fail(test, values)]
            cases = cases_of([*own, *reliable])
            self._spend(_PROOF * (len(cases) - 1))
            if not all(Assumption(case).is_impossible() for case in cases):
                return True
        return False

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise _TooMuchWork


def _can_fail(test: Node, values: dict[Path, list[Any]]) -> bool:
    return any(
        verdict(test, data_with({path: value})) == "error"
        for path in set(paths_read(test))
        for value in values.get(path, ())
    )


def _answer_alike(one: Rule, other: Rule) -> bool:
    if one.action is not other.action:
        return False
    # Each rule counts for itself, so even two equal limits double what is permitted.
    return one.action is Outcome.BLOCK or (
        not (one.limit or other.limit)
        and all(
            getattr(one, term) == getattr(other, term)
            for term in ("obligations", "requires_consent", "detectors", "approval")
        )
    )


def _paths_of(rule: Rule) -> Iterator[Path]:
    if rule.plugin_id or rule.plugin_group:
        yield ("plugin",)
    for condition in (rule.condition, *rule.limit_expressions):
        yield from paths_read(condition.root)


def _inputs(changes: Sequence[Change]) -> Iterator[tuple[set[Path], Rule]]:
    """Paths whose values change, each set with a rule that matches the requests concerned."""
    kinds = defaultdict(list)
    for change in changes:
        kinds[change.kind].append(change)
    if kinds["provider"]:
        categories = {change.key for change in kinds["provider"]}
        yield {("plugin",), ("capability",)}, _requests_with({"category": categories})
    if kinds["manifest"]:
        yield {("capability",)}, _requests_with({})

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
    # A request may spell an actor's type in several ways.
    is_exact = all(canonical_type(kind.upper()) == kind.upper() for kind in types)
    resources = {"resource.id": ids} | ({"resource.type": types} if is_exact else {})
    yield as_actor | {("actor", *path) for path in own}, _requests_with({"actor.actor_id": ids})
    yield as_resource | {("resource", *path) for path in own}, _requests_with(resources)
    yield {("resource", "parent", *path) for path in own}, _requests_with({})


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


def _requests_with(values: dict[str, set[str]]) -> Rule:
    tests = [{"in": [{"var": p}, sorted(v)]} for p, v in values.items() if len(v) <= _MOST_IDS]
    return Rule("", Outcome.ALLOW, parse_condition({"and": tests} if tests else True))
