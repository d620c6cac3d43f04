"""Extracts a rule's constraints: the tests that the index can decide by looking a value up.

For example, `tool in ["a", "b"] and args.amount < 5` has one constraint: the path `tool` must have
one of the keys "a" and "b".

If a request breaks a constraint, standard JSON Logic finds the whole condition false, whatever
errors the rest of it holds. A false rule has no effect whatever its action, so it can be skipped.
"""

from collections.abc import Hashable
from enum import IntEnum
from typing import Any, NamedTuple

from pdp.engine.conditions.tree import Call, Junction, Literal, Node, Path, Var, operands_of
from pdp.engine.conditions.values import is_container, read_number
from pdp.engine.model import Rule

_MAX_CONSTRAINTS = 16
_INDEXED_OPERATORS = ("==", "===", "in", "in_list", "cel.in")
# These paths come first. Rules share the most index nodes if all take their paths in one order.
_PATH_ORDER: dict[Path, int] = {
    ("resource", "type"): -6,
    ("tool",): -5,
    ("plugin",): -4,
    ("resource", "id"): -3,
    ("actor", "actor_id"): -2,
    ("action",): -1,
}


class ConstraintKind(IntEnum):
    """How the value at a constraint's path must relate to the constraint's keys."""

    STRICT = 0
    """The value is one of the keys."""
    LOOSE = 1
    """As STRICT, but for `==`. A list or an object is an error there, so the rule must be tried."""
    CONTAINS = 2
    """The value is a list that holds one of the keys. If it is no list, the rule must be tried."""


class Constraint(NamedTuple):
    path: Path
    kind: ConstraintKind
    keys: frozenset[Hashable]


def key_of(scalar: Any) -> Any:
    """The index key of a scalar. A numeric string is keyed as its number.

    Scalars that are equal under `==` get equal keys. So do a few that are not, such as "1" and
    "1.0", which only makes the index offer a rule needlessly.
    """
    # The range is a quick test that the string may start with a minus or a digit.
    if type(scalar) is str and "-" <= scalar < ":":
        number = read_number(scalar)
        return scalar if number is None else number
    return scalar


def constraints_of(rule: Rule) -> list[Constraint]:
    """Returns the rule's constraints, in the order in which the index files it by them."""
    found = constraints_in(rule.condition.root)
    if rule.plugin_id is not None:
        found.append(
            Constraint(("plugin",), ConstraintKind.STRICT, frozenset({key_of(rule.plugin_id)}))
        )
    found.sort(
        key=lambda c: (
            c.kind is ConstraintKind.CONTAINS,
            len(c.keys) > 1,
            _PATH_ORDER.get(c.path, 0),
            c.path,
        )
    )
    # A rule is filed under every combination of its keys. Drop the constraints that would make
    # those combinations too many for the rule's size.
    budget = 64 + 4 * sum(len(constraint.keys) for constraint in found)
    kept = []
    for constraint in found:
        if len(constraint.keys) <= budget:
            budget //= len(constraint.keys)
            kept.append(constraint)
    return kept[:_MAX_CONSTRAINTS]


def constraints_in(condition: Node) -> list[Constraint]:
    return [c for node in operands_of(condition, "and") if (c := _constraint(node))]


def _constraint(node: Node) -> Constraint | None:
    if isinstance(node, Junction) and (node.operator == "or" or len(node.operands) == 1):
        return _union([_constraint(operand) for operand in node.operands])
    if not isinstance(node, Call) or node.operator not in _INDEXED_OPERATORS:
        return None
    var, literal = node.operands
    if swapped := isinstance(var, Literal):
        var, literal = literal, var
    if not (isinstance(var, Var) and isinstance(literal, Literal)):
        return None
    if not var.path or var.default is not None:
        return None
    if node.operator in ("==", "==="):
        kind, wanted = (
            ConstraintKind.LOOSE if node.operator == "==" else ConstraintKind.STRICT,
            [literal.value],
        )
    elif swapped:
        kind, wanted = ConstraintKind.CONTAINS, [literal.value]
    elif isinstance(literal.value, list):
        kind, wanted = ConstraintKind.STRICT, literal.value
    else:
        return None
    if not wanted or any(value is None or is_container(value) for value in wanted):
        return None
    return Constraint(var.path, kind, frozenset(map(key_of, wanted)))


def _union(options: list[Constraint | None]) -> Constraint | None:
    """The constraint for an `or`, if all its operands constrain the same path in the same way."""
    known = [option for option in options if option is not None]
    if (
        len(known) < len(options)
        or len({(c.path, c.kind is ConstraintKind.CONTAINS) for c in known}) > 1
    ):
        return None
    keys = frozenset(key for option in known for key in option.keys)
    return Constraint(known[0].path, max(option.kind for option in known), keys)
