"""Sorts stored entities into groups that a policy treats alike, so that each is planned once.

With `resource.attributes.owner == actor.actor_id`, ten thousand owners make two groups: the actor,
and the rest.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pdp.base.formats.strict_json import dump_text
from pdp.engine.conditions.tree import If, Junction, Node, Not, Path, children
from pdp.engine.model import Entity, Request, Rule, canonical_type
from pdp.engine.plans import guards
from pdp.engine.plans.knowledge import Knowledge, NotExpressible
from pdp.engine.policy import Policy
from pdp.engine.request_data import set_resource

ATTRIBUTES: Path = ("resource", "attributes")
_OWNER_KEYS = ("owner_id", "ownerId")
_MAY_DIFFER = ((), ("resource",), ("tool",), ("owner_id",))
_STEPS_PER_TEST = 10


def is_same_for_all(path: Path) -> bool:
    """Whether a path has one value for every resource of a type."""
    return path == ("resource", "type") or path[:1] not in _MAY_DIFFER


@dataclass
class _View:
    """What the guards, and tests that read these paths, can see of an entity."""

    paths: set[Path]
    guards_read_owner: bool

    def __post_init__(self) -> None:
        paths = self.paths
        self._names = {path[2] for path in paths if path[:2] == ATTRIBUTES and len(path) > 2}
        self._names.update(guards.ATTRIBUTES)
        if self.guards_read_owner or any(path[:1] == ("owner_id",) for path in paths):
            self._names.update(_OWNER_KEYS)
        self._has_all = any(path == ATTRIBUTES[: len(path)] for path in paths)
        self._has_parent = self._has_all or any(p[:2] == ("resource", "parent") for p in paths)

    def names(self, entity: Entity) -> tuple[str, ...]:
        return tuple(name for name in entity.attributes if self._has_all or name in self._names)

    def of(self, entity: Entity) -> str:
        seen = [(name, entity.attributes[name]) for name in self.names(entity)]
        return dump_text([seen, self._has_parent and entity.parent])


@dataclass
class Sorter:
    policy: Policy
    request: Request
    knowledge_for: Callable[[str], Knowledge]
    """What is known of the request if its resource is stored like the one with this id."""
    guards_read_owner: bool

    def groups(self, ids: Sequence[str], rules: Iterable[Rule]) -> Iterator[list[str]]:
        """Two entities share a group if each test gives them one outcome, or sees equal values."""
        knowledge = self.knowledge_for(ids[0])
        self._memo, self._kind = knowledge.memo, canonical_type(self.request.resource["type"])
        tests = [test for rule in rules for test in self._tests_of_resource(rule, knowledge)]
        view, equal = self._view(tests), dict[str, list[str]]()
        for name in ids:
            equal.setdefault(view.of(self._entity(name)), []).append(name)
        by_attributes: dict[tuple[str, ...], list[list[str]]] = {}
        for names in equal.values():
            by_attributes.setdefault(view.names(self._entity(names[0])), []).append(names)
        for groups in by_attributes.values():
            yield from groups if len(groups) == 1 else self._merged(groups, tests)

    def _merged(self, groups: list[list[str]], tests: list[Node]) -> Iterable[list[str]]:
        """These entities store the same attributes, so the same tests can be run on each."""
        knowledge = self.knowledge_for(groups[0][0])
        known = [test for test in tests if knowledge.knows(test)]
        view = self._view(test for test in tests if not knowledge.knows(test))
        merged: dict[tuple[Any, ...], list[str]] = {}
        for names in groups:
            knowledge.state.spend(_STEPS_PER_TEST * len(known))
            set_resource(knowledge.data, self.policy, self.request.resource | {"id": names[0]})
            key: tuple[Any, ...]
            try:
                key = (view.of(self._entity(names[0])), *map(knowledge.outcomes, known))
            except NotExpressible:
                key = (None, names[0])
            merged.setdefault(key, []).extend(names)
        return merged.values()

    def _tests_of_resource(self, rule: Rule, knowledge: Knowledge) -> Iterator[Node]:
        """A rule's tests that read the resource, unless the rest of the request rules it out."""
        for node, reads in self._memo.notes(rule.condition.root).conjuncts:
            if all(map(is_same_for_all, reads.paths)) and knowledge.settled(node, reads) is False:
                return
        for test in _tests(rule.condition.root):
            if not all(map(is_same_for_all, self._memo.reads(test).paths)):
                yield test

    def _view(self, tests: Iterable[Node]) -> _View:
        paths = {path for test in tests for path in self._memo.reads(test).paths}
        return _View(paths, self.guards_read_owner)

    def _entity(self, name: str) -> Entity:
        return self.policy.entities[self._kind, name]


def _tests(node: Node) -> Iterator[Node]:
    if isinstance(node, Junction | Not | If):
        for child in children(node):
            yield from _tests(child)
    else:
        yield node
