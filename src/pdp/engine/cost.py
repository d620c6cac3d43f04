"""What a node costs in steps, as far as the tree alone can tell."""

from pdp.engine.tree import Call, If, Junction, Literal, Loop, Node, Reduce, Var, children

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
    return sorted(operands, key=lambda node: (_estimate(node), repr(node)))


def _estimate(node: Node) -> int:
    match node:
        case Loop() | Reduce():
            own = _LOOP
        case Call("==" | "===" | "in", (Var(), Literal())) | Call("==" | "===", (Literal(), Var())):
            own = 1
        case Call():
            own = _DEPENDS_ON_DATA
        case _:
            own = 1
    return own + sum(map(_estimate, children(node)))
