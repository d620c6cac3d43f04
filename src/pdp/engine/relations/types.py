"""A workspace's relation types, with the tables that walks look things up in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pdp.base.errors import BadInput
from pdp.base.formats.documents import unknown_key, within
from pdp.base.formats.strict_json import fingerprint
from pdp.engine.relations.expressions import (
    Expression,
    Term,
    check_relation_name,
    parse_expression,
    terms_of,
)
from pdp.engine.relations.model import Relationship, could_be_stored

Relations = Mapping[str, Expression]
"""The definitions of one type's relations, by name."""
TypedRelation = tuple[str, str]
"""A type, and the name of one of its relations."""

MAX_RELATIONS = 500
_LONGEST_HINT = 300


def parse_relations(texts: Mapping[str, str]) -> Relations:
    """Parses one type's definitions, and checks the names in them. Raises `BadInput`."""
    if len(texts) > MAX_RELATIONS:
        raise BadInput(f"a type has at most {MAX_RELATIONS} relations")
    relations = {}
    for name, text in texts.items():
        with within(name):
            relations[name] = parse_expression(check_relation_name(name), text)
    for name, expression in relations.items():
        for term in terms_of(expression):
            with within(name):
                _check_term(term, relations)
    return relations


def _check_term(term: Term, relations: Relations) -> None:
    # In `A from B`, A belongs to whatever B points to, so only the lint can check it.
    own = term.stored or term.relation or ""
    if own not in relations:
        first, dot, rest = own.partition(".")
        if dot and first in relations:
            raise BadInput(f"{own}: write {rest} from {first}")
        if own.lstrip("_") in ("self", "this"):
            raise BadInput(f"{own}: write direct for a stored relationship")
        raise BadInput(f"{own}: {unknown_name(own, relations, 'relation')}")
    if term.relation and term.stored and relations[own] != Term(None, own):
        raise BadInput(f"{own} stands after from, so it must be defined as just direct")


def unknown_name(name: str, known: Iterable[str], what: str) -> str:
    names = sorted(known)
    return unknown_key(name, names, what)[:_LONGEST_HINT] if names else f"no {what} is defined"


@dataclass(frozen=True, eq=False)
class RelationTypes:
    """It is immutable, like the policy that holds it."""

    by_type: Mapping[str, Relations] = field(default_factory=dict)
    """By canonical type."""

    def changed(self, written: Mapping[str, Relations | None]) -> "RelationTypes":
        """The types with these added or replaced. None removes one."""
        if not written:
            return self
        merged = {**self.by_type, **written}
        return RelationTypes({name: r for name, r in merged.items() if r is not None})

    def defines(self, resource_type: str, relation: str) -> bool:
        return relation in self.by_type.get(resource_type, ())

    def may_hold(self, resource_type: str, name: str, relation: str) -> bool:
        """Whether any relationships could give this relation to this resource."""
        return self.defines(resource_type, relation) and could_be_stored(name)

    def having(self, relation: str) -> list[TypedRelation]:
        """The relation of this name, in each type that defines one."""
        return [(name, relation) for name, own in self.by_type.items() if relation in own]

    @cached_property
    def digest(self) -> str:
        """Changes with any definition. An event keeps it, to show what its answers meant."""
        said = {name: {k: repr(e) for k, e in own.items()} for name, own in self.by_type.items()}
        return fingerprint(said).hex()[:12]

    @cached_property
    def users(self) -> Mapping[str, Mapping[Term, list[str]]]:
        """For each type and term, the relations whose definitions have that term."""
        users: dict[str, dict[Term, list[str]]] = {name: {} for name in self.by_type}
        for name, relations in self.by_type.items():
            for relation, expression in relations.items():
                for term in dict.fromkeys(terms_of(expression)):
                    users[name].setdefault(term, []).append(relation)
        return users

    def stored_terms(self, resource_type: str, relation: str) -> list[Term]:
        """The terms that read stored relationships, in a relation and in those that it names."""
        relations, reached, found = self.by_type[resource_type], [relation], {}
        for name in reached:
            for term in terms_of(relations[name]):
                if term.stored:
                    found[term] = True
                elif term.relation and term.relation not in reached:
                    reached.append(term.relation)
        return [*found]

    def leading_to(self, targets: Iterable[TypedRelation]) -> set[TypedRelation]:
        """The targets, and each relation that `from` can carry to one of them."""
        found = {target for target in targets if self.defines(*target)}
        waiting = [*found]
        while waiting:
            for term in self.stored_terms(*waiting.pop()):
                new = set(self.having(term.relation or "")) - found
                found |= new
                waiting += new
        return found

    def check(self, relationship: Relationship) -> None:
        """Raises `BadInput` unless the types give this relationship a meaning."""
        kind, _, relation, subject_type, _, subject_relation = relationship
        self._require(kind, relation, ("resource", "type"), ("relation",))
        if Term(None, relation) not in self.users[kind]:
            stored = [term.stored or "" for term in self.users[kind] if term.relation is None]
            others = f"; these can be written: {', '.join(stored)}" if stored else ""
            cause = f"cannot be written, since its definition has no direct{others}"
            raise BadInput(cause[:_LONGEST_HINT], ("relation",))
        for key, text in (("type", subject_type), ("id", relationship.subject_id)):
            _, sign, whose = text.rpartition("#")
            if sign and self.defines(subject_type.partition("#")[0], whose):
                raise BadInput(
                    f"give {whose} as the subject's relation, not after #", ("subject", key)
                )
        if subject_relation:
            at = ("subject", "type"), ("subject", "relation")
            self._require(subject_type, subject_relation, *at)

    def _require(
        self, kind: str, relation: str, type_at: tuple[str, ...], relation_at: tuple[str, ...]
    ) -> None:
        if kind not in self.by_type:
            raise BadInput(unknown_name(kind, self.by_type, "relation type"), type_at)
        if relation not in self.by_type[kind]:
            raise BadInput(unknown_name(relation, self.by_type[kind], "relation"), relation_at)
