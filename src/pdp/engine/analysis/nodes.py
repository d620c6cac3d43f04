"""Questions about one node of a condition's tree."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from pdp.base.formats.strict_json import dump_text
from pdp.engine import Condition, Outcome, Policy, Rule
from pdp.engine.conditions.paths import locate, spelling
from pdp.engine.conditions.tree import (
    Array,
    If,
    Junction,
    Literal,
    Lookup,
    Node,
    Not,
    Path,
    Reduce,
    Scope,
    Var,
    children,
    walk,
)
from pdp.engine.matching import match_rules
from pdp.engine.model import STRICTNESS

MAX_STEPS = 1_000_000
_LONGEST_QUOTE = 60


def running_order(rule: Rule) -> tuple[int, int, str]:
    return -rule.priority, STRICTNESS[rule.action], rule.id


def operands_of(node: Node, operator: str) -> list[Node]:
    """The parts that `and`, or `or`, joins, through any nesting."""
    if isinstance(node, Junction) and (node.operator == operator or len(node.operands) == 1):
        return [part for operand in node.operands for part in operands_of(operand, operator)]
    return [node]


def paths_read(node: Node) -> Iterator[Path]:
    """In the request, also with `$.` from a loop. The empty path means that it could be any.

    Paths into a loop's elements are left out, since the path of its list covers them.
    """
    for part in walk(node):
        yield from (path for path, scope in own_paths(part) if scope is not Scope.ELEMENT)


def request_paths(condition: Condition) -> list[Path] | None:
    """Each path that it reads, once and sorted. None if it computes one, or reads everything."""
    paths = set(paths_read(condition.root))
    return None if () in paths else sorted(paths)


def own_paths(node: Node) -> list[tuple[Path, Scope]]:
    """Those that this node reads, apart from the nodes below it."""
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
    return one[: len(other)] == other[: len(one)]


def verdict(node: Node, data: dict[str, Any]) -> str:
    """`true`, `false`, `error`, or `unsure`: true only by the stock reading of an absent value."""
    rule, refusal, _ = match_rules(_alone(node), data, MAX_STEPS)
    if rule is None:
        return "false"
    return {None: "true", "missing_attribute": "unsure"}.get(refusal, "error")


@lru_cache(maxsize=1024)
def _alone(node: Node) -> Policy:
    # A REDACT rule is the kind that tells all four verdicts apart.
    return Policy.of_one(Rule("", Outcome.REDACT, Condition(node)))


def as_logic(node: Node) -> Any:
    """The node as JSON Logic again."""
    below = [as_logic(child) for child in children(node)]
    match node:
        case Literal():
            return node.value
        case Array():
            return below
        case Var():
            return {"var": [spelling(node), *below] if below else spelling(node)}
        case Not():
            return {"!": below}
        case If():
            return {"if": below}
        case Reduce():
            return {"reduce": below}
        case _:
            return {node.operator: below}


def quoted(text: str) -> str:
    """A text of a condition, for a message."""
    return dump_text(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…")


def data_with(values: dict[Path, Any]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for path, value in sorted(values.items(), key=lambda item: len(item[0])):
        scope = data
        for key in path[:-1]:
            if not isinstance(scope.get(key), dict):
                scope[key] = {}
            scope = scope[key]
        scope[path[-1]] = value
    return data
