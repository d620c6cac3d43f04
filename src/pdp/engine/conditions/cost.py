"""What a node costs in steps, as far as the tree alone can tell."""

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
)

_LOOP = 1_000_000
_DEPENDS_ON_DATA = 1_000


def entry_steps(node: Node) -> int:
    """The nodes that are visited whenever this one is. Whoever visits it pays for them at once."""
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
    """An order that does not depend on the written one.

    Running out of steps ends the request. In written order, then, an operand that settles an `and`
    or `or` would count only if it stood before a costly one.
    """
    return sorted(operands, key=_rank)


def _rank(node: Node) -> tuple[int, int]:
    """A guess at the cost, then a checksum of the content, to settle ties."""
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
            estimate = _LOOP
        case Call("==" | "===" | "in", (Var(), Literal())) | Call("==" | "===", (Literal(), Var())):
            pass
        case Call():
            estimate = _DEPENDS_ON_DATA
    return estimate + sum(rank[0] for rank in ranks), zlib.crc32(ascii((label, ranks)).encode())


def _spelling(value: Any) -> str:
    if type(value) is list:
        return f"[{','.join(map(_spelling, value))}]"
    return hex(value) if type(value) is int else repr(value)  # repr() refuses a huge integer.
