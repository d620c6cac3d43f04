"""Lists the actions that a policy's rules name, such as `read` in `action == "read"`."""

from collections.abc import Iterable, Iterator

from pdp.engine.conditions.tree import Call, Literal, Node, Var, children, is_related
from pdp.engine.model import Rule

ANY_RELATION = ""
"""Stands among the actions if a rule asks `related(action)`, which names every relation."""


def actions_named(rules: Iterable[Rule]) -> set[str]:
    return {action for rule in rules for action in _actions_in(rule.condition.root)}


def _is_the_action(node: Node) -> bool:
    if isinstance(node, Call) and node.operator in ("lower", "cel.lowerAscii"):
        return _is_the_action(node.operands[0])
    return isinstance(node, Var) and node.path == ("action",)


def _actions_in(node: Node) -> Iterator[str]:
    operands = children(node)
    if is_related(node) and _is_the_action(operands[0]):
        yield ANY_RELATION
    is_test = isinstance(node, Call) and node.operator in (
        "==",
        "===",
        "!=",
        "!==",
        "in",
        "in_list",
    )
    for child in operands:
        if not isinstance(child, Literal):
            yield from _actions_in(child)
        elif is_test and any(map(_is_the_action, operands)):
            values = child.value if isinstance(child.value, list) else [child.value]
            yield from (value for value in values if isinstance(value, str) and value)
