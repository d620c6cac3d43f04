"""Finds a `related` that is always false, because no type defines what it names."""

from collections.abc import Iterator

from pdp.engine import Rule, canonical_type
from pdp.engine.analysis.lint.findings import PlacedRemark
from pdp.engine.analysis.nodes import quoted
from pdp.engine.conditions.reads import related_calls
from pdp.engine.conditions.tree import Literal, Node, Path
from pdp.engine.constraints import constraints_of
from pdp.engine.relations.types import RelationTypes, TypedRelation, unknown_name


def check_relations(rule: Rule, types: RelationTypes) -> Iterator[PlacedRemark]:
    for call in related_calls(rule.condition.root):
        kinds = _names(rule, call.operands[1:2], ("resource", "type"))
        relations = _names(rule, call.operands[:1], None)
        for message in _faults(types, [*map(canonical_type, kinds)], relations):
            yield "unknown_relation", message, call


def _names(rule: Rule, operand: tuple[Node, ...], default: Path | None) -> list[str]:
    """The names that an operand, or else the path `default`, may have. Empty if unknown."""
    if operand:
        return [operand[0].value] if isinstance(operand[0], Literal) else []
    allowed = (c.keys for c in constraints_of(rule) if c.path == default)
    return sorted(key for key in next(allowed, ()) if type(key) is str)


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
        hint = unknown_name("".join(relations), {name for _, name in known}, "relation")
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
