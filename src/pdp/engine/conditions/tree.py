"""A condition as a typed tree. Rules share nodes, so nothing here is changed once parsed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import wraps
from typing import Any, TypeGuard, TypeVar, cast

Path = tuple[str, ...]
_Function = TypeVar("_Function", bound=Callable[..., Any])
# The operators of CEL's loops, each with the classic loop that it is parsed to.
CEL_LOOPS = {"cel.exists": "some", "cel.all": "all", "cel.filter": "filter", "cel.map": "map"}


class Scope(Enum):
    """Where a path starts."""

    TOP = auto()
    """At the request, outside any loop."""
    ELEMENT = auto()
    """At the element of the innermost loop."""
    REQUEST = auto()
    """At the request, from inside a loop. Such a path is written with `$.` before it."""
    VARIABLE = auto()
    """At the variables of the enclosing CEL loops. The path's first key names one of them."""


@dataclass(frozen=True, slots=True, eq=False)
class Literal:
    """A scalar, or a list with no operation anywhere in it."""

    value: Any


@dataclass(frozen=True, slots=True, eq=False)
class Array:
    """A list with an operation somewhere in it."""

    operands: tuple[Node, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Var:
    """`var` with a literal path, in its canonical spelling. The empty path is the whole scope."""

    path: Path
    default: Node | None = None
    scope: Scope = Scope.TOP


@dataclass(frozen=True, slots=True, eq=False)
class Lookup:
    """`missing`, `missing_some`, or `var` with a computed path."""

    operator: str
    operands: tuple[Node, ...]
    top_level: bool
    """Whether it stands outside any loop."""


@dataclass(frozen=True, slots=True, eq=False)
class Junction:
    """`and` or `or`."""

    operator: str
    operands: tuple[Node, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Definition(Junction):
    """A named condition, as an `and` of one operand. Every rule that uses it has this same node."""

    results: dict[Any, Any] = field(default_factory=dict)
    """The cache of `once_per_definition`."""


@dataclass(frozen=True, slots=True, eq=False)
class Not:
    """`!`. The parser turns `!!` into two of these."""

    operand: Node


@dataclass(frozen=True, slots=True, eq=False)
class If:
    """`if` or `?:`, as pairs of a test and its result."""

    branches: tuple[tuple[Node, Node], ...]
    otherwise: Node


@dataclass(frozen=True, slots=True, eq=False)
class Loop:
    """`some`, `all`, `none`, `filter` or `map`. The body's scope is one element."""

    operator: str
    source: Node
    body: Node
    variable: str | None = None
    """Set in a CEL loop, whose body keeps the enclosing scope and finds the element by this name.

    Such a loop also goes through a map's keys, and its `all` of nothing is true.
    """


@dataclass(frozen=True, slots=True, eq=False)
class Reduce:
    """`reduce`. The body's scope has the keys `current` and `accumulator`."""

    source: Node
    body: Node
    start: Node


@dataclass(frozen=True, slots=True, eq=False)
class Call:
    """An operator that needs the values of all its operands, and nothing else."""

    operator: str
    operands: tuple[Node, ...]


Node = Literal | Array | Var | Lookup | Junction | Not | If | Loop | Reduce | Call


@dataclass(slots=True, eq=False)
class Condition:
    """A parsed condition, with its compiled forms.

    `standard_closure` and `value_closure` come from `evaluator`, and give the condition's truth and
    its value. `unsure_closure` comes from `unsure_evaluator`.
    """

    root: Node
    size: int = 0
    depth: int = 0
    """Like `size`, it includes the definitions that were expanded."""
    definitions: frozenset[str] = frozenset()
    """The names of the definitions that the condition itself refers to."""
    # Compiled on first use, because most rules of a large policy are never reached.
    standard_closure: Callable[..., Any] | None = field(default=None, repr=False)
    unsure_closure: Callable[..., Any] | None = field(default=None, repr=False)
    value_closure: Callable[..., Any] | None = field(default=None, repr=False)


def once_per_definition(function: _Function) -> _Function:
    """Caches a function of a node, for a `Definition`.

    Without it, each rule that uses a large definition would compile all of it again.
    """

    @wraps(function)
    def cached(node: Node, *arguments: Any) -> Any:
        if not isinstance(node, Definition):
            return function(node, *arguments)
        if (key := (function, *arguments)) not in node.results:
            node.results[key] = function(node, *arguments)
        return node.results[key]

    return cast(_Function, cached)


@once_per_definition
def reads_from_state(node: Node) -> bool:
    """Whether the node has a loop or `related`, which find the request in the `EvaluationState`."""
    is_own = isinstance(node, Loop | Reduce) or is_related(node)
    return is_own or any(map(reads_from_state, children(node)))


def is_related(node: Node) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.operator == "related"


def holds_for_nothing(loop: Loop) -> bool:
    """The result of `some`, `all` or `none` on an empty list."""
    return loop.operator == "none" or (loop.operator == "all" and loop.variable is not None)


def may_map_to_absent(loop: Loop) -> bool:
    """Whether the loop is CEL's `map`, in whose result a null stands for an absent value."""
    is_cel_map = loop.operator == "map" and loop.variable is not None
    return is_cel_map and not isinstance(loop.body, Literal)


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Literal():
            return ()
        case Var():
            return () if node.default is None else (node.default,)
        case Not():
            return (node.operand,)
        case If():
            return (*(part for branch in node.branches for part in branch), node.otherwise)
        case Loop():
            return (node.source, node.body)
        case Reduce():
            return (node.source, node.body, node.start)
        case _:
            return node.operands


def rebuilt(node: Node, parts: Sequence[Node]) -> Node:
    """A copy of the node with these children. This is the inverse of `children`."""
    match node:
        case Literal():
            return node
        case Var():
            return replace(node, default=parts[0]) if parts else node
        case Not():
            return Not(*parts)
        case If():
            return If(tuple(zip(parts[:-1:2], parts[1::2], strict=True)), parts[-1])
        case Loop():
            return replace(node, source=parts[0], body=parts[1])
        case Reduce():
            return Reduce(*parts)
        case Junction():
            return Junction(node.operator, tuple(parts))  # A `Definition` must not share its cache.
        case _:
            return replace(node, operands=tuple(parts))


def operands_of(node: Node, operator: str) -> list[Node]:
    """Flattens a nested `and`, or a nested `or`, into its operands. Any other node gives itself."""
    if isinstance(node, Junction) and (node.operator == operator or len(node.operands) == 1):
        return [part for operand in node.operands for part in operands_of(operand, operator)]
    return [node]


def walk(node: Node) -> Iterator[Node]:
    """Yields the node and all its descendants."""
    yield node
    for child in children(node):
        yield from walk(child)
