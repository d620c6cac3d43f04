"""Works out which relations an actor has, from relationships that are in memory.

The search starts at the actor's own relationships and spreads outwards, one relationship at a time.
It visits each relation of each resource once, so a cycle is harmless, and the first chain that it
finds is a shortest one. A decision table gives it all its relationships. The service gives it those
that a walk in Postgres has read.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from pdp.engine.relations.expressions import Expression, Term
from pdp.engine.relations.model import EVERYONE, Answer, Object, Question, Relationship
from pdp.engine.relations.types import RelationTypes

MAX_DEPTH = 50
"""The most relationships that may lie between an actor and a resource."""
TOO_DEEP = f"related needs a chain of more than {MAX_DEPTH} relationships"
NOT_RELATED = Answer()

Held = tuple[str, str, str]
"""A relation that the actor has: the resource's type and id, and the relation's name."""


class _Proof(NamedTuple):
    """Why a term or a relation holds: these proofs, and then this relationship."""

    depth: int
    premises: tuple["_Proof", ...]
    relationship: Relationship | None


class Holdings:
    """The relations that these relationships give one actor."""

    def __init__(
        self, types: RelationTypes, relationships: Iterable[Relationship], actor: Object
    ) -> None:
        self._types = types
        self._held: dict[Held, _Proof] = {}
        self._terms: dict[tuple[str, str], dict[Any, _Proof]] = {}
        self._waiting: deque[Held] = deque()
        by_subject: dict[Object, list[Relationship]] = {}
        for relationship in relationships:
            by_subject.setdefault(relationship[3:5], []).append(relationship)
        for subject in (actor, (actor[0], EVERYONE)):
            for own in by_subject.get(subject, ()):
                if not own.subject_relation:
                    self._satisfy(own[:2], (None, own.relation), _Proof(1, (), own))
        self._spread(by_subject)

    def _spread(self, by_subject: dict[Object, list[Relationship]]) -> None:
        while self._waiting:
            held = self._waiting.popleft()
            proof, relation = self._held[held], held[2]
            for onward in by_subject.get(held[:2], ()):
                if onward.subject_relation in ("", relation):
                    term = None if onward.subject_relation else relation, onward.relation
                    self._satisfy(onward[:2], term, _Proof(proof.depth + 1, (proof,), onward))

    def _satisfy(self, resource: Object, first: tuple[str | None, str], proof: _Proof) -> None:
        """Notes that a term holds for a resource, and then each relation that follows from it."""
        users: Any = self._types.users.get(resource[0], {})
        if first not in users:
            return
        relations, terms = self._types.by_type[resource[0]], self._terms.setdefault(resource, {})
        terms.setdefault(first, proof)
        # A `Term` is a tuple, so these plain ones find it in a dict, and are quicker to make.
        satisfied: list[tuple[str | None, str | None]] = [first]
        for term in satisfied:
            for relation in users.get(term, ()):
                held = (*resource, relation)
                if held not in self._held and (found := _proof_of(relations[relation], terms)):
                    self._held[held] = terms[relation, None] = found
                    self._waiting.append(held)
                    satisfied.append((relation, None))

    def answer(self, held: Held) -> Answer:
        if (proof := self._held.get(held)) is None:
            return NOT_RELATED
        return Answer(error=TOO_DEEP) if proof.depth > MAX_DEPTH else Answer(_chain([proof]))

    def ids(self, resource_type: str, relation: str) -> frozenset[str] | None:
        """The resources to which the actor has this relation. None if one lies too deep."""
        found = {h[1]: p for h, p in self._held.items() if h[::2] == (resource_type, relation)}
        return None if any(p.depth > MAX_DEPTH for p in found.values()) else frozenset(found)

    def behind(self, relations: Iterable[tuple[str, str]]) -> tuple[Relationship, ...]:
        """A chain for each resource to which the actor has one of these relations of a type."""
        wanted = set(relations)
        return _chain([proof for held, proof in self._held.items() if held[::2] in wanted])


def _proof_of(expression: Expression, terms: dict[Any, _Proof]) -> _Proof | None:
    if isinstance(expression, Term):
        return terms.get(expression)
    proofs = [proof for operand in expression.operands if (proof := _proof_of(operand, terms))]
    if expression.operator == "or":
        return min(proofs, key=_depth) if len(proofs) > 1 else next(iter(proofs), None)
    if len(proofs) < len(expression.operands):
        return None
    return _Proof(max(map(_depth, proofs)), tuple(proofs), None)


def _depth(proof: _Proof) -> int:
    return proof.depth


def _chain(proofs: list[_Proof]) -> tuple[Relationship, ...]:
    """The proofs' relationships, each once, and each after those that it builds on."""
    chain: list[Relationship] = []
    seen: set[int] = set()
    waiting: list[_Proof | Relationship] = [*reversed(proofs)]
    while waiting:
        item = waiting.pop()
        if isinstance(item, Relationship):
            chain.append(item)
        elif id(item) not in seen:
            seen.add(id(item))
            if item.relationship:
                waiting.append(item.relationship)
            waiting += item.premises[::-1]
    return tuple(dict.fromkeys(chain))


def answer_from(
    types: RelationTypes, relationships: Iterable[Relationship], question: Question
) -> Answer:
    return Holdings(types, relationships, question[3:]).answer(question[:3])
