"""A snapshot of one workspace's policy."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeVar

from pdp.engine import index
from pdp.engine.capabilities import Manifest
from pdp.engine.model import Entity, EntityKey, Rule, canonical_type
from pdp.engine.relations.types import Relations, RelationTypes

_K = TypeVar("_K")
_V = TypeVar("_V")
_NOTHING: MappingProxyType[Any, Any] = MappingProxyType({})
_NO_RELATION_TYPES = RelationTypes()


class Policy:
    """The rules, entities, relation types and plugin data that decisions read, with an index.

    A policy is immutable, so one thread may build the next while another serves from this one.
    """

    __slots__ = (
        "_entities",
        "_entity_ids",
        "_groups",
        "_in_force",
        "_index",
        "_manifests",
        "_providers",
        "_relation_types",
        "_rules",
        "derived_from_rules",
    )

    def __init__(self) -> None:
        self._rules: MappingProxyType[str, Rule] = _NOTHING
        self._entities: MappingProxyType[EntityKey, Entity] = _NOTHING
        self._providers: MappingProxyType[str, str] = _NOTHING
        self._groups: MappingProxyType[str, frozenset[str]] = _NOTHING
        self._manifests: MappingProxyType[str, Manifest] = _NOTHING
        self._relation_types = _NO_RELATION_TYPES
        self._index: index.Index = []
        self._in_force: dict[str, bool] = {}
        self._entity_ids: dict[str, Sequence[str]] = {}
        self.derived_from_rules: dict[Any, Any] = {}
        """A cache for readers of the rules. Later snapshots share it until a rule changes."""

    @classmethod
    def of_one(cls, rule: Rule) -> "Policy":
        """A policy for trying one rule on its own. It is only good for `match_rules`."""
        policy = cls()
        policy._index = [(0, 0, rule.id, rule)]
        return policy

    @property
    def rules(self) -> Mapping[str, Rule]:
        return self._rules

    @property
    def entities(self) -> Mapping[EntityKey, Entity]:
        """The stored entities, by canonical type and id."""
        return self._entities

    @property
    def providers(self) -> Mapping[str, str]:
        """The active plugin of each category."""
        return self._providers

    @property
    def manifests(self) -> Mapping[str, Manifest]:
        return self._manifests

    @property
    def relation_types(self) -> RelationTypes:
        return self._relation_types

    @property
    def index(self) -> index.Index:
        return self._index

    def entity_ids(self, kind: str) -> Sequence[str]:
        """The sorted ids of a canonical type's entities. The first call reads every entity."""
        if self._entities and not self._entity_ids:
            ids: dict[str, list[str]] = {}
            for entity_type, entity_id in self._entities:
                ids.setdefault(entity_type, []).append(entity_id)
            self._entity_ids = {name: sorted(own) for name, own in ids.items()}
        return self._entity_ids.get(kind, ())

    def group(self, name: str) -> frozenset[str]:
        """The plugins of a plugin group."""
        return self._groups.get(name, frozenset())

    def is_in_force(self, rule_id: str) -> bool:
        """Whether the rule is enabled, and so is every rule that it depends on, directly or not."""
        if rule_id not in self._in_force:
            reached, pending = {rule_id}, [rule_id]
            while pending and (rule := self._rules.get(pending[-1])):
                pending[-1:] = set(rule.depends_on) - reached
                reached.update(rule.depends_on)
            self._in_force[rule_id] = not pending
        return self._in_force[rule_id]

    def changed(
        self,
        *,
        rules: Mapping[str, Rule | None] = _NOTHING,
        entities: Mapping[EntityKey, Entity | None] = _NOTHING,
        providers: Mapping[str, str | None] = _NOTHING,
        groups: Mapping[str, frozenset[str] | None] = _NOTHING,
        manifests: Mapping[str, Manifest | None] = _NOTHING,
        relation_types: Mapping[str, Relations | None] = _NOTHING,
    ) -> "Policy":
        """Returns a new snapshot with these items added or replaced. None removes an item."""
        if any(rule is not None and rule.id != key for key, rule in rules.items()):
            raise ValueError("a rule must be given under its own id")
        new = Policy()
        new._rules = _updated(self._rules, rules)
        new._entities = _updated(
            self._entities,
            {(canonical_type(kind), name): entity for (kind, name), entity in entities.items()},
        )
        new._entity_ids = {} if entities else self._entity_ids
        new.derived_from_rules = {} if rules else self.derived_from_rules
        new._providers = _updated(self._providers, providers)
        new._groups = _updated(self._groups, groups)
        new._manifests = _updated(self._manifests, manifests)
        new._relation_types = self._relation_types.changed(relation_types)
        new._index = index.changed(
            self._index,
            removed=[self._rules[key] for key in rules if key in self._rules],
            added=[rule for rule in rules.values() if rule is not None],
        )
        return new


def _updated(
    old: MappingProxyType[_K, _V], changes: Mapping[_K, _V | None]
) -> MappingProxyType[_K, _V]:
    if not changes:
        return old
    new = old.copy()
    for key, value in changes.items():
        if value is None:
            new.pop(key, None)
        else:
            new[key] = value
    return MappingProxyType(new)
