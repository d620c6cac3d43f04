"""Helpers that inspect, evaluate or print one node of a condition's tree."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from pdp.base.formats.strict_json import dump_text
from pdp.engine import Condition, Outcome, Policy, Rule
from pdp.engine.conditions.paths import locate, spelling
from pdp.engine.conditions.tree import (
    CEL_LOOPS,
    Array,
    Call,
    Definition,
    If,
    Junction,
    Literal,
    Lookup,
    Loop,
    Node,
    Not,
    Path,
    Reduce,
    Scope,
    Var,
    children,
)
from pdp.engine.matching import match_rules
from pdp.engine.model import STRICTNESS

MAX_STEPS = 1_000_000
_LONGEST_QUOTE = 60
_CEL_LOOP_NAMES = {classic: name for name, classic in CEL_LOOPS.items()}


def running_order(rule: Rule) -> tuple[int, int, str]:
    """The sort key for the order in which rules are tried."""
    return -rule.priority, STRICTNESS[rule.action], rule.id


def operands_of(node: Node, operator: str) -> list[Node]:
    """Flattens a nested `and`, or a nested `or`, into its operands. Any other node gives itself."""
    if isinstance(node, Junction) and (node.operator == operator or len(node.operands) == 1):
        return [part for operand in node.operands for part in operands_of(operand, operator)]
    return [node]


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


def overlap(one: Path, other: Path) -> bool:
    """Whether the paths are equal, or one leads into the other."""
    return one[: len(other)] == other[: len(one)]


def is_masked(path: Path, masked: Iterable[str]) -> bool:
    """Whether the log's list of `masked` paths, which joins keys with dots, covers this path.

    A redacted key, as in `args.[EMAIL_REDACTED]`, is not the key that rules read. So its whole
    parent counts as masked.
    """
    read = tuple(".".join(path).partition("[")[0].split(".")) if path else ()
    hidden = (tuple(name.partition("[")[0].rstrip(".").split(".")) for name in masked)
    return any(overlap(read, other) for other in hidden)


def verdict(node: Node, data: dict[str, Any]) -> str:
    """Evaluates a node as a condition, and returns "true", "false", "error" or "unsure".

    "unsure" means true only because of how standard JSON Logic treats an absent value.
    """
    rule, refusal, _ = match_rules(_single_rule_policy(node), data, MAX_STEPS)
    if rule is None:
        return "false"
    return {None: "true", "missing_attribute": "unsure"}.get(refusal, "error")


@lru_cache(maxsize=1024)
def _single_rule_policy(node: Node) -> Policy:
    # Only for a REDACT rule does `match_rules` answer differently for all four verdicts.
    return Policy.of_one(Rule("", Outcome.REDACT, Condition(node)))


def as_logic(node: Node) -> Any:
    """Turns a node back into JSON Logic."""
    below = [as_logic(child) for child in children(node)]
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


def quoted(text: str) -> str:
    """Quotes a string from a condition for use in a message, and shortens it if it is long."""
    return dump_text(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…")


def data_with(values: dict[Path, Any]) -> dict[str, Any]:
    """Builds nested data from values by path: `{("a", "b"): 1}` gives `{"a": {"b": 1}}`."""
    data: dict[str, Any] = {}
    for path, value in sorted(values.items(), key=lambda item: len(item[0])):
        scope = data
        for key in path[:-1]:
            if not isinstance(scope.get(key), dict):
                scope[key] = {}
            scope = scope[key]
        scope[path[-1]] = value
    return data
