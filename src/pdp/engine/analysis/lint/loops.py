"""Lints paths in a loop that read the element, where the author meant the request."""

import re
from collections.abc import Collection, Iterator

from pdp.engine.analysis.lint.findings import PlacedRemark, Remark
from pdp.engine.analysis.value_types import ValueType, type_of
from pdp.engine.conditions.paths import canonical
from pdp.engine.conditions.reads import own_paths
from pdp.engine.conditions.tree import (
    Call,
    Literal,
    Loop,
    Node,
    Path,
    Reduce,
    Scope,
    Var,
    children,
    walk,
)
from pdp.engine.request_shape import looks_like_request_path

# How other languages leave a loop: `../actor`, `$actor`, `@root.actor`, `$/actor`, `.actor`.
_FOREIGN_PREFIX = re.compile(r"(?:[$@_](?:root|parent)[./]|[$@^~./])++")


def may_be_misplaced(node: Node) -> bool:
    """Whether the node reads a path in a loop's element that a request may have too."""
    return any(
        looks_like_request_path(p) for part in walk(node) for p in _paths(part, Scope.ELEMENT)
    )


def check_loops(root: Node) -> Iterator[PlacedRemark]:
    for loop in walk(root):
        if isinstance(loop, Loop | Reduce):
            yield from ((*remark, loop) for remark in _check_body(loop))


def _check_body(loop: Loop | Reduce) -> Iterator[Remark]:
    body = list(_nodes_in_scope(loop.body))
    read = dict.fromkeys(path for node in body for path in _paths(node, Scope.ELEMENT))
    from_request = {path for node in body for path in _paths(node, Scope.REQUEST)}
    has_no_keys = isinstance(loop, Reduce) or () in read or _holds_only_scalars(loop.source)
    for name in map(".".join, read):
        if meant := _intended_path(name):
            yield (
                "misplaced_path",
                f"inside a loop, {name} is looked for in the element; "
                f"write $.{meant} to read the request",
            )
        elif name.startswith("../"):
            yield (
                "misplaced_path",
                f"inside a loop, {name} is looked for in the element, and ../ does not leave it; "
                "start a path with $. to read the request",
            )
    for path in filter(looks_like_request_path, read):
        if canonical(path) in from_request and not has_no_keys:
            continue  # The author reads both, and so knows the difference.
        name = ".".join(path)
        advice = f"write $.{name} to read the request"
        # One word, such as `action`, is also a likely key of an element.
        if (
            has_no_keys
            or len(path) > 1
            or (not from_request and _is_compared_within_element(path, body))
        ):
            yield "misplaced_path", f"inside a loop, {name} is looked for in the element; {advice}"
        else:
            yield (
                "ambiguous_path",
                f"inside a loop, {name} is the element's, and an element without it denies; "
                f"{advice}",
            )


def _intended_path(name: str) -> str | None:
    """The request's path that was meant, if `name` has a wrong prefix in place of `$.`."""
    prefix = _FOREIGN_PREFIX.match(name)
    rest = name[prefix.end() :].replace("/", ".") if prefix else ""
    return rest if looks_like_request_path(tuple(rest.split("."))) else None


def _nodes_in_scope(node: Node) -> Iterator[Node]:
    """Yields the node and its descendants, except the bodies of inner loops."""
    yield node
    below = children(node)
    for child in (below[0], *below[2:]) if isinstance(node, Loop | Reduce) else below:
        yield from _nodes_in_scope(child)


def _paths(node: Node, scope: Scope) -> list[Path]:
    return [path for path, start in own_paths(node) if start is scope]


def _holds_only_scalars(source: Node) -> bool:
    is_list_of_names = isinstance(source, Var) and type_of(source) is ValueType.LIST
    return is_list_of_names or isinstance(source, Literal)


def _is_compared_within_element(path: Path, body: Collection[Node]) -> bool:
    """Whether a test compares the path with another value of the same element."""
    for node in body:
        if isinstance(node, Call):
            read = [p for part in _nodes_in_scope(node) for p in _paths(part, Scope.ELEMENT)]
            if path in read and len(read) > 1:
                return True
    return False
