"""Finds what a condition reads: the paths of the request, and its calls of `related`."""

from collections.abc import Iterator
from typing import Any

from pdp.engine.conditions.paths import locate
from pdp.engine.conditions.tree import (
    Call,
    Condition,
    Literal,
    Lookup,
    Node,
    Path,
    Scope,
    Var,
    children,
    is_related,
    walk,
)

_ACTOR_PATHS: tuple[Path, ...] = (("actor", "actor_type"), ("actor", "actor_id"))
_RESOURCE_PATHS: tuple[Path, ...] = (("resource", "type"), ("resource", "id"))


def paths_read(node: Node) -> Iterator[Path]:
    """Yields the request's paths that the node reads, including those read with `$.` in a loop.

    The empty path means that it could read any. Paths into a loop's elements are left out, since
    the path of the loop's list covers them.
    """
    return (path for _, path in readers(node))


def readers(node: Node) -> Iterator[tuple[Node, Path]]:
    """Yields each of `paths_read`, after the node that reads it."""
    field = field_read_by(node)
    found = own_paths(field or node)
    yield from ((node, path) for path, scope in found if scope in (Scope.TOP, Scope.REQUEST))
    for child in () if field else children(node):
        yield from readers(child)


def field_read_by(node: Node) -> Var | None:
    """The one key that the node looks at, if its operands are a container's path and that key."""
    match node:
        case Call(
            "cel.has" | "cel.is_null" | "cel.not_null",
            (Var(path, None, scope), Literal(str() as key)),
        ):
            return Var((*path, key), None, scope)
    return None


def request_paths(condition: Condition) -> list[Path] | None:
    """The paths that a condition reads, sorted. None if it computes a path, or reads everything."""
    paths = set(paths_read(condition.root))
    return None if () in paths else sorted(paths)


def own_paths(node: Node) -> list[tuple[Path, Scope]]:
    """The paths that this node itself reads, leaving out those of its descendants."""
    if isinstance(node, Var):
        return [(node.path, node.scope)]
    if is_related(node):
        paths = _ACTOR_PATHS + (_RESOURCE_PATHS if len(node.operands) == 1 else ())
        return [(path, Scope.REQUEST) for path in paths]
    if not isinstance(node, Lookup):
        return []
    literals = [part.value for part in node.operands if isinstance(part, Literal)]
    if node.operator == "var" or len(literals) < len(node.operands):
        # A computed path may start with `$.`, so even in a loop it can read any of the request.
        return [((), Scope.TOP if node.top_level else Scope.REQUEST)]
    names = (name for value in literals for name in _items(value) if isinstance(name, str))
    return [locate(name, node.top_level) for name in names]


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def related_calls(node: Node) -> list[Call]:
    return [part for part in walk(node) if is_related(part)]
