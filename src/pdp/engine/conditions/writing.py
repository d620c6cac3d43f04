"""Writes a condition's tree as JSON Logic. This is the inverse of `parser`."""

from typing import Any

from pdp.engine.conditions.paths import spelling
from pdp.engine.conditions.tree import (
    CEL_LOOPS,
    Array,
    Definition,
    If,
    Literal,
    Loop,
    Node,
    Not,
    Reduce,
    Scope,
    Var,
    children,
)

_CEL_LOOP_NAMES = {classic: name for name, classic in CEL_LOOPS.items()}


def as_logic(node: Node) -> Any:
    """Turns a node back into JSON Logic."""
    return with_operands(node, [as_logic(child) for child in children(node)])


def with_operands(node: Node, below: list[Any]) -> Any:
    """The node's own operation as JSON Logic, with `below` in place of its children."""
    match node:
        case Literal():
            return node.value
        case Array():
            return below
        case Var(path, _, scope) if any("." in key for key in path):
            return {"cel.index": [as_logic(Var(path[:-1], None, scope)), path[-1]]}
        case Var(_, _, Scope.VARIABLE):
            return {"cel.var": spelling(node)}
        case Var():
            return {"var": [spelling(node), *below] if below else spelling(node)}
        case Loop(operator, _, _, str() as variable):
            return {_CEL_LOOP_NAMES[operator]: [below[0], variable, below[1]]}
        case Definition():
            return below[0]
        case Not():
            return {"!": below}
        case If():
            return {"if": below}
        case Reduce():
            return {"reduce": below}
        case _:
            return {node.operator: below}
