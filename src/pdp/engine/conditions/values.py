"""Converts a JSON value to a truth value, a number or a text."""

import math
import re
from decimal import Decimal
from typing import Any

from pdp.engine.conditions.state import EvaluationError, EvaluationState

Number = int | float | Decimal

_NUMERIC = re.compile(r"(-?(?:0|[1-9][0-9]*+)(\.[0-9]++)?)(?:[eE]([+-]?)([0-9]++))?")
NUMBER_PATTERN = _NUMERIC.pattern.replace("*+", "*").replace("++", "+")
"""The strings that `read_number` takes, in RE2's syntax."""
_SHORT_INTEGER = 18
_EXPONENT_DIGITS = 15
_COMMA = object()


def truthy(value: Any) -> bool:
    """Truth as in JavaScript's JSON Logic: unlike in Python, `{}` is true and NaN is false."""
    if value:
        return type(value) is not float or value == value
    return type(value) is dict


def is_number(value: Any) -> bool:
    return type(value) is int or type(value) is float


def is_container(value: Any) -> bool:
    return type(value) is list or type(value) is dict


def read_number(text: str) -> Number | None:
    """Parses a string in JSON's number syntax. Returns None for any other string.

    A fraction becomes the float that JSON would give. A number that is whole, or that a float would
    round to a whole one, stays exact. If it is long or has a point or an exponent it becomes a
    `Decimal`, which can compare `1e999999999` without writing out its digits.
    """
    match = _NUMERIC.fullmatch(text)
    if match is None:
        return None
    digits, fraction, sign, exponent = match.groups()
    if fraction is None and exponent is None and len(text) <= _SHORT_INTEGER:
        return int(text)
    rounded = float(text)
    if math.isfinite(rounded) and not rounded.is_integer():
        return rounded
    if exponent is not None and len(exponent.lstrip("0")) > _EXPONENT_DIGITS:
        # The exponent is too large for a Decimal, so cap it. No comparison changes: no number that
        # fits in memory lies between the capped value and the real one.
        return Decimal(f"{digits}e{sign}{'9' * _EXPONENT_DIGITS}")
    return Decimal(text)


def as_number(state: EvaluationState, value: Any) -> Number | None:
    """Returns a number or a numeric string as a number, and None for all else, even a boolean."""
    if type(value) is int or type(value) is float:
        return value
    if type(value) is str:
        state.spend(len(value) // 16)
        return read_number(value)
    return None


def as_text(state: EvaluationState, value: Any) -> str:
    """JavaScript's `String(value)`. An object is an error, since all would give the same text."""
    if type(value) is str:
        return value
    if value is None:
        state.met_absent_value = True
        return "null"
    if type(value) is bool:
        return "true" if value else "false"
    if type(value) is int:
        state.spend(value.bit_length() // 3)
        return str(Decimal(value))  # str() alone refuses more than 4,300 digits.
    if type(value) is float:
        state.spend(8)
        return _float_text(value)
    if type(value) is list:
        return _list_text(state, value)
    raise EvaluationError("an object cannot be read as text")


def _float_text(value: float) -> str:
    if value == 0:
        return "0"
    shortest = Decimal(repr(value)).normalize()
    return format(shortest, "f" if 1e-6 <= abs(value) < 1e21 else "e")


def _list_text(state: EvaluationState, value: list[Any]) -> str:
    # No recursion: `reduce` can nest a list as deep as the step budget lets it.
    parts = []
    pending: list[Any] = [value]
    while pending:
        item = pending.pop()
        if type(item) is list:
            state.spend(2 * len(item))
            pending += [part for element in reversed(item) for part in (_COMMA, element)][1:]
        elif item is None:
            state.met_absent_value = True
        else:
            text = "," if item is _COMMA else as_text(state, item)
            state.spend(len(text))
            parts.append(text)
    return "".join(parts)
