"""CEL's conversions between types, and its functions on strings."""

import math
import re
import string
from typing import Any

from pdp.engine.conditions.operators.calculations import TOO_LARGE
from pdp.engine.conditions.operators.cel.times import SECOND, Duration, Timestamp
from pdp.engine.conditions.operators.comparisons import has_substring
from pdp.engine.conditions.operators.patterns import are_present_strings
from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.values import as_text, is_number

_INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")
_DOUBLE = re.compile(r"[+-]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_NOT_FINITE = re.compile(r"[+-]?inf(?:inity)?|nan", re.IGNORECASE | re.ASCII)
_BOOLEANS = {
    **dict.fromkeys(("1", "t", "true", "True", "TRUE"), True),
    **dict.fromkeys(("0", "f", "false", "False", "FALSE"), False),
}
TO_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
TO_UPPER = str.maketrans(string.ascii_lowercase, string.ascii_uppercase)


def truth(state: EvaluationState, value: Any) -> bool:
    """Checks a value that is used as true or false. CEL has no truthy values."""
    if type(value) is not bool:
        raise EvaluationError("a value that is used as a test must be true or false")
    return value


def to_int(state: EvaluationState, value: Any) -> int:
    if type(value) is int:
        return value
    if type(value) is float:
        if not -(2**63) < value < 2**63:
            raise EvaluationError(TOO_LARGE)
        return int(value)
    if type(value) is Timestamp:
        return value.nanoseconds // SECOND
    if type(value) is str and _INTEGER.fullmatch(value):
        state.spend(len(value))
        return int(value)
    raise EvaluationError("int needs a number, a timestamp, or a string of digits")


def to_double(state: EvaluationState, value: Any) -> float:
    if type(value) is str:
        state.spend(len(value) // 4)
        if _NOT_FINITE.fullmatch(value):
            return float(value)
        if _DOUBLE.fullmatch(value) and math.isfinite(number := float(value)):
            return number
    elif is_number(value):
        try:
            return float(value)
        except OverflowError:
            raise EvaluationError(TOO_LARGE) from None
    raise EvaluationError("double needs a number, or a string that holds one")


def to_string(state: EvaluationState, value: Any) -> str:
    if type(value) in (Timestamp, Duration):
        state.spend(50)
        return str(value)
    if type(value) not in (str, int, float, bool):
        raise EvaluationError("string cannot convert a list or a map")
    return as_text(state, value)


def to_bool(state: EvaluationState, value: Any) -> bool:
    if type(value) is bool:
        return value
    if type(value) is not str or len(value) > len("false") or value not in _BOOLEANS:
        raise EvaluationError('bool needs a string such as "true" or "false"')
    return _BOOLEANS[value]


def contains(state: EvaluationState, text: Any, part: Any) -> bool:
    if not are_present_strings(state, "contains needs two strings; use `in` on a list", text, part):
        return False
    return has_substring(state, text, part)


def change_case(table: dict[int, int], state: EvaluationState, text: Any) -> str:
    if type(text) is not str:
        raise EvaluationError("lowerAscii and upperAscii need a string")
    state.spend(len(text))
    return text.translate(table)
