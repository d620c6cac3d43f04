"""Lints comparisons that cannot work, or that compare text where a number or time was meant."""

import re
from collections.abc import Iterator
from itertools import pairwise, product

from pdp.engine.analysis.lint.findings import PlacedRemark, Remark
from pdp.engine.analysis.nodes import quoted
from pdp.engine.analysis.value_types import ValueType, alternatives, type_of
from pdp.engine.conditions.operators.timestamps import read_timestamp
from pdp.engine.conditions.tree import Call, Literal, Node, Var, walk
from pdp.engine.conditions.values import read_number

_UNORDERED = (ValueType.NULL, ValueType.BOOLEAN, ValueType.LIST)
_DATE_LENGTH = len("2025-01-31")
_DATE_FORMS = "write a date as 2025-01-31, or a time as 2025-01-31T12:00:00Z"
_TIME_OF_DAY = re.compile(r"\d\d:\d\d(:\d\d)?")
# A letter, a version or a month: text order is right for some values.
_PARTLY_SORTABLE = re.compile(r"[^\W\d]|v?\d+(\.\d+){2,3}|v\d+(\.\d+)?|\d{4}-\d\d")
# Each alternative of one operand is tried with each of the other.
_MOST_ALTERNATIVES = 16


def check_comparisons(root: Node, *, is_cel: bool) -> Iterator[PlacedRemark]:
    for node in walk(root):
        yield from ((*remark, node) for remark in _check_node(node, is_cel))


def _check_node(node: Node, is_cel: bool) -> Iterator[Remark]:
    match node:
        case Call("<" | "<=" | ">" | ">=" as operator, operands):
            sides = [alternatives(operand)[:_MOST_ALTERNATIVES] for operand in operands]
            for left, right in pairwise(sides):
                for one, other in product(left, right):
                    yield from _check_ordering(operator, one, other)
                    yield from _check_ordering(operator, other, one)
        case Call("cel.<" | "cel.<=" | "cel.>" | "cel.>=", (one, other)):
            yield from _check_cel_ordering(one, other)
            yield from _check_cel_ordering(other, one)
        case Call("==" | "===" | "!=" | "!==", (one, other)):
            yield from _check_equality(one, other, is_cel)
            yield from _check_equality(other, one, is_cel)
        case Call("in" | "in_list", (needle, Literal(list() as items))):
            for item in items:
                yield from _check_equality(Literal(item), needle, is_cel)


def _check_cel_ordering(bound: Node, other: Node) -> Iterator[Remark]:
    """CEL orders any two strings as text, even if they hold numbers or times."""
    if not isinstance(bound, Literal) or type(text := bound.value) is not str:
        return
    as_text = f"{quoted(text)} is ordered as text"
    if type_of(other) is ValueType.DATE and type_of(bound) is not ValueType.DATE:
        yield "bad_comparison", f"{as_text} against now.date; write a date as 2025-01-31"
    elif read_number(text) is not None:
        advice = "write the number without quotes"
        yield "text_comparison", f'{as_text}, where "10" is less than "9"; {advice}'
    elif read_timestamp(text) and len(text) > _DATE_LENGTH:
        yield "text_comparison", f"{as_text}, whatever its zone; use timestamp() on both sides"


def _check_ordering(operator: str, bound: Node, other: Node) -> Iterator[Remark]:
    bound_type, other_type = type_of(bound), type_of(other)
    if bound_type in _UNORDERED:
        yield "bad_comparison", f"{operator} cannot order {bound_type}; give it a number or a date"
    elif bound_type is ValueType.DATE and other_type is ValueType.NUMBER:
        yield "bad_comparison", f"{operator} cannot order a date against a number; {_DATE_FORMS}"
    elif bound_type is ValueType.TEXT and isinstance(bound, Literal):
        yield from _check_text_bound(operator, bound.value, other)


def _check_text_bound(operator: str, text: str, other: Node) -> Iterator[Remark]:
    other_type, is_numeric = type_of(other), read_number(text) is not None
    cannot = f"{operator} cannot order {quoted(text)} against"
    if other_type is ValueType.DATE:
        yield "bad_comparison", f"{cannot} a date; {_DATE_FORMS}"
    elif other_type is ValueType.NUMBER:
        if not is_numeric:
            yield "bad_comparison", f"{cannot} a number"
    elif (other_type and not isinstance(other, Var)) or _TIME_OF_DAY.fullmatch(text):
        return  # An author who makes a text with `cat`, `substr` or `lower` means text order.
    elif is_numeric:
        yield (
            "text_comparison",
            f'{operator} orders {quoted(text)} against a string as text, where "10" is less than '
            '"9"; write the number without quotes',
        )
    elif read_timestamp(text):
        yield (
            "text_comparison",
            f"{quoted(text)} has no offset, so against a date or a timestamp that has one "
            f"{operator} is an error; {_DATE_FORMS}",
        )
    elif _PARTLY_SORTABLE.fullmatch(text):
        yield (
            "text_comparison",
            f"{operator} orders {quoted(text)} letter by letter, and against a number, a date or "
            "a timestamp it is an error",
        )
    else:
        yield "bad_comparison", f"{cannot} a number or a date; give it a number, or {_DATE_FORMS}"


def _check_equality(constant: Node, other: Node, is_cel: bool) -> Iterator[Remark]:
    if not isinstance(constant, Literal) or constant.value is None:
        return
    is_instant = type_of(constant) is ValueType.DATE
    is_date = is_instant and len(constant.value) == _DATE_LENGTH
    if isinstance(other, Var) and type_of(other) is ValueType.DATE and not is_date:
        yield "bad_comparison", "now.date can equal only a date that is written as 2025-01-31"
    elif is_instant and not is_date:
        yield (
            "text_comparison",
            f"{quoted(constant.value)} equals only the same text, and not the same instant in "
            f"another zone; use {'timestamp()' if is_cel else '<= with it'} on both sides",
        )
