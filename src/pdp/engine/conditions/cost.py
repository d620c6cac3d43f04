"""Estimates what a node costs in steps, from the tree alone."""

import zlib
from typing import Any

from pdp.engine.conditions.paths import spelling
from pdp.engine.conditions.tree import (
    Call,
    If,
    Junction,
    Literal,
    Loop,
    Node,
    Reduce,
    Var,
    children,
    once_per_definition,
)

_LOOP_COST = 1_000_000
_DATA_DEPENDENT_COST = 1_000


def entry_steps(node: Node) -> int:
    """The steps for this node and for the descendants that are always evaluated with it.

    The evaluator spends them in one go. Descendants that may be skipped, such as the branches of an
    `if`, are charged when they are reached.
    """
    match node:
        case Var():
            return 1 + len(node.path) // 8
        case Junction() | If():
            return 1
        case Loop():
            return 1 + entry_steps(node.source)
        case Reduce():
            return 1 + entry_steps(node.source) + entry_steps(node.start)
        case _:
            return 1 + sum(map(entry_steps, children(node)))


def cheapest_first(operands: tuple[Node, ...]) -> list[Node]:
    """Sorts the operands of an `and` or `or` by estimated cost, whatever their written order.

    Running out of steps ends the request. If operands ran as written, one that decides the result
    would count only when it was written before a costly one.
    """
    return sorted(operands, key=_rank)


@once_per_definition
def _rank(node: Node) -> tuple[int, int]:
    """The sort key: an estimate of the cost, then a checksum of the content to break ties."""
    ranks = list(map(_rank, children(node)))
    estimate, label = 1, getattr(node, "operator", type(node).__name__)
    match node:
        case Literal():
            label = _spelling(node.value)
        case Var():
            label = spelling(node)
        case Junction():
            ranks.sort()
        case Loop() | Reduce():
            estimate = _LOOP_COST
        case Call("==" | "===" | "in", (Var(), Literal())) | Call("==" | "===", (Literal(), Var())):
            pass
        case Call("cel.truth" | "cel.has"):
            pass
        case Call():
            estimate = _DATA_DEPENDENT_COST
    return estimate + sum(rank[0] for rank in ranks), zlib.crc32(ascii((label, ranks)).encode())


def _spelling(value: Any) -> str:
    if type(value) is list:
        return f"[{','.join(map(_spelling, value))}]"
    return hex(value) if type(value) is int else repr(value)  # repr() refuses a huge integer.
