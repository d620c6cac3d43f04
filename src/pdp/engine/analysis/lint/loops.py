"""The lint of paths in a loop that lead into the element, where the request was meant."""

import re
from collections.abc import Collection, Iterator

from pdp.engine.analysis.lint.findings import Remark
from pdp.engine.analysis.nodes import own_paths
from pdp.engine.analysis.value_types import ValueType, type_of
from pdp.engine.conditions.paths import canonical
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
from pdp.engine.request_data import TOP_KEYS

# How other languages leave a loop: `../actor`, `$actor`, `@root.actor`, `$/actor`, `.actor`.
_WAY_OUT = re.compile(r"(?:[$@_](?:root|parent)[./]|[$@^~./])++")


def may_be_misplaced(node: Node) -> bool:
    """Whether it reads a path in a loop's element that a request may have too."""
    return any(_is_like_a_requests(p) for part in walk(node) for p in _paths(part, Scope.ELEMENT))


def check_loops(root: Node) -> Iterator[Remark]:
    for loop in walk(root):
        if isinstance(loop, Loop | Reduce):
            yield from _check_body(loop)


def _check_body(loop: Loop | Reduce) -> Iterator[Remark]:
    body = list(_same_element(loop.body))
    read = dict.fromkeys(path for node in body for path in _paths(node, Scope.ELEMENT))
    from_request = {path for node in body for path in _paths(node, Scope.REQUEST)}
    has_no_keys = isinstance(loop, Reduce) or () in read or _holds_only_scalars(loop.source)
    for name in map(".".join, read):
        if meant := _meant_by(name):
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
    for path in filter(_is_like_a_requests, read):
        if canonical(path) in from_request and not has_no_keys:
            continue  # The author reads both, and so knows the difference.
        name = ".".join(path)
        advice = f"write $.{name} to read the request"
        # One word, such as `action`, is also a likely key of an element.
        if has_no_keys or len(path) > 1 or (not from_request and _meets_element(path, body)):
            yield "misplaced_path", f"inside a loop, {name} is looked for in the element; {advice}"
        else:
            yield (
                "ambiguous_path",
                f"inside a loop, {name} is the element's, and an element without it denies; "
                f"{advice}",
            )


def _meant_by(name: str) -> str | None:
    """The request's path, if the name is one with something other than `$.` before it."""
    way_out = _WAY_OUT.match(name)
    rest = name[way_out.end() :].replace("/", ".") if way_out else ""
    return rest if _is_like_a_requests(tuple(rest.split("."))) else None


def _same_element(node: Node) -> Iterator[Node]:
    """The node and those below it, without the bodies of inner loops."""
    yield node
    below = children(node)
    for child in (below[0], *below[2:]) if isinstance(node, Loop | Reduce) else below:
        yield from _same_element(child)


def _paths(node: Node, scope: Scope) -> list[Path]:
    return [path for path, start in own_paths(node) if start is scope]


def _is_like_a_requests(path: Path) -> bool:
    return bool(path) and canonical(path)[0] in TOP_KEYS


def _holds_only_scalars(source: Node) -> bool:
    is_list_of_names = isinstance(source, Var) and type_of(source) is ValueType.LIST
    return is_list_of_names or isinstance(source, Literal)


def _meets_element(path: Path, body: Collection[Node]) -> bool:
    """Whether a test compares the path with another value of the same element."""
    for node in body:
        if isinstance(node, Call):
            read = [p for part in _same_element(node) for p in _paths(part, Scope.ELEMENT)]
            if path in read and len(read) > 1:
                return True
    return False
