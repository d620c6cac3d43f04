"""Refuses CEL that is valid, but that is all but certain to mean something else than was meant."""

import re
from collections.abc import Collection, Sequence

from pdp.engine.cel.syntax import Expression, Fault
from pdp.engine.cel.types import Type
from pdp.engine.cel.values import Value

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def check_syntax(node: Expression, text: str, variables: Collection[str]) -> None:
    """Checks an operator before its operands are translated."""
    sign, first, last = node.value, node.parts[0], node.parts[-1]
    if sign in ("in", "==", "!=") and first.kind == "operator" and first.value == "!":
        # Only two tests can be meant by `!a == b`, and a literal is rarely one.
        if sign == "in" or (last.kind == "literal" and type(last.value) is not bool):
            raise Fault(f"! applies only to the value after it; write !(a {sign} b)", first.at)
    elif sign == "-" and _DATE.fullmatch(text, node.start, node.end):
        raise Fault('this subtracts; write a date in quotes, as "2025-01-31"', node.start)
    elif sign == "-" and first.kind == "field" and _is_stray_word(node, first, variables):
        raise Fault('write a name that has a hyphen in brackets, as a["b-c"]', first.at)


def _is_stray_word(node: Expression, first: Expression, variables: Collection[str]) -> bool:
    """Whether the minus joins a field to a word that names nothing, as in `args.cost-center`."""
    word = node.parts[1] if len(node.parts) > 1 else node
    is_joined = word.kind == "name" and word.start == first.end + 1
    return is_joined and word.value not in variables


def check_operands(node: Expression, operands: Sequence[Value]) -> None:
    """Checks an operator or a function whose operands have been translated."""
    if node.value == "matches" and type(pattern := operands[-1].logic) is str and "\b" in pattern:
        cause = r'\b is a backspace here; for a word boundary, put r before the string: r"\bword"'
        raise Fault(cause, node.parts[-1].start)
    if node.value in ("<", "<=", ">", ">=") and any(map(_is_definition, operands)):
        raise Fault("a definition is true or false, and cannot stand for a value", node.at)
    if node.value == "in" and operands[1].type is Type.LIST:
        needle, items = operands[0].type, operands[1].items
        if not needle & items and not (needle & Type.NUMBER and items & Type.NUMBER):
            mend = '; write "item" in list' if needle is Type.LIST else ""
            cause = f"{needle.in_words()} is never in a list where each is {items.in_words()}"
            raise Fault(cause + mend, node.at)


def _is_definition(value: Value) -> bool:
    return isinstance(value.logic, dict) and "def" in value.logic
