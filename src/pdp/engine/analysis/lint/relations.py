"""Finds a `related` that is always false, because no type defines what it names."""

from collections.abc import Collection, Hashable, Iterator, Mapping

from pdp.engine import Rule, canonical_type
from pdp.engine.analysis.lint.findings import PlacedRemark
from pdp.engine.analysis.nodes import quoted
from pdp.engine.conditions.reads import related_calls
from pdp.engine.conditions.tree import (
    Call,
    Junction,
    Literal,
    Node,
    Path,
    Var,
    children,
    is_related,
)
from pdp.engine.constraints import ConstraintKind, constraints_in
from pdp.engine.relations.types import RelationTypes, TypedRelation, unknown_name

Allowed = Mapping[Path, Collection[Hashable]]


def check_relations(rule: Rule, types: RelationTypes) -> Iterator[PlacedRemark]:
    root = rule.condition.root
    for call, allowed in _calls(root, {}) if related_calls(root) else ():
        relation, kind, *_ = (*call.operands, Var(("resource", "type")))
        kinds = [*map(canonical_type, _names(kind, allowed))]
        for message in _faults(types, kinds, _names(relation, allowed)):
            yield "unknown_relation", message, call


def _calls(node: Node, allowed: Allowed) -> Iterator[tuple[Call, Allowed]]:
    """Each `related`, with the values that the `and`s around it allow."""
    if isinstance(node, Junction) and node.operator == "and":
        found = (c for c in constraints_in(node) if c.kind is not ConstraintKind.CONTAINS)
        allowed = {**allowed, **{c.path: c.keys for c in found}}
    if is_related(node):
        yield node, allowed
    for child in children(node):
        yield from _calls(child, allowed)


def _names(operand: Node, allowed: Allowed) -> list[str]:
    """The names that an operand may have. Empty if unknown."""
    if isinstance(operand, Literal):
        return [operand.value]
    keys = allowed.get(operand.path, ()) if isinstance(operand, Var) else ()
    return sorted(key for key in keys if type(key) is str)


def _faults(types: RelationTypes, kinds: list[str], relations: list[str]) -> Iterator[str]:
    defined = [kind for kind in kinds or types.by_type if kind in types.by_type]
    known = [(kind, name) for kind in defined for name in types.by_type[kind]]
    asked = [pair for pair in known if pair[1] in relations or not relations]
    what = f"related({quoted(relations[0])})" if relations else "related"
    if kinds and not defined:
        hint = unknown_name(kinds[0], types.by_type, "relation type")
        yield f"{what} is always false for the type {quoted(kinds[0])}: {hint}"
    elif not asked:
        owner = f"the type {quoted(defined[0])} does not define" if kinds else "no type defines"
        hint = unknown_name("".join(relations[:1]), {name for _, name in known}, "relation")
        yield f"{what} is always false, since {owner} it: {hint}"
    yield from _broken_inheritance(types, asked)


def _broken_inheritance(types: RelationTypes, asked: list[TypedRelation]) -> Iterator[str]:
    for kind, relation in sorted(types.leading_to(asked)):
        for term in types.stored_terms(kind, relation):
            if term.relation and not types.having(term.relation):
                everything = {name for own in types.by_type.values() for name in own}
                hint = unknown_name(term.relation, everything, "relation")
                yield (
                    f"the type {quoted(kind)} has `{term.relation} from {term.stored}`, "
                    f"and no type defines {term.relation}: {hint}"
                )
