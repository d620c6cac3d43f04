"""Operators that produce a number, a text or a list.

json-logic-qubit does the work where it is right. It is handed only operands that have been read
and paid for here, since it misreads numeric strings and knows no limits.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import json_logic

from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.values import as_number, as_text

_LIBRARY: dict[str, Callable[..., Any]] = {
    name: json_logic.operations[name]
    for name in ("+", "-", "*", "/", "min", "max", "merge", "substr")
}

# Multiplying and dividing take more than linear time, so the step budget alone is no bound.
_MAX_DIGITS = 10_000
_MAX_BITS = math.ceil(_MAX_DIGITS * math.log2(10))
_TOO_LARGE = "a number is too large to calculate with"


def fold(name: str, state: EvaluationState, *operands: Any) -> Any:
    """`+`, `*`, `min` or `max`."""
    # JavaScript's version reads null with parseFloat in the first two, and as 0 in the others.
    null = math.nan if name in ("+", "*") else 0
    total, *rest = [_operand(state, operand, null) for operand in operands]
    for number in rest:
        total = _apply(state, _LIBRARY[name], total, number)
    return total


def subtract(state: EvaluationState, *operands: Any) -> Any:
    return _apply(state, _LIBRARY["-"], *(_operand(state, operand, 0) for operand in operands))


def divide(state: EvaluationState, left: Any, right: Any) -> Any:
    dividend, divisor = _operand(state, left, 0), _divisor(state, right)
    if divisor == 0:
        return math.inf if dividend > 0 else -math.inf if dividend < 0 else math.nan
    if type(dividend) is int and type(divisor) is int and dividend % divisor == 0:
        return dividend // divisor  # The library goes through a float, which drops digits.
    return _apply(state, _LIBRARY["/"], dividend, divisor)


def remainder(state: EvaluationState, left: Any, right: Any) -> Any:
    dividend, divisor = _operand(state, left, 0), _divisor(state, right)
    return math.nan if divisor == 0 else _apply(state, _signed_remainder, dividend, divisor)


def _signed_remainder(dividend: Any, divisor: Any) -> Any:
    """The sign is the dividend's, as in JavaScript. The library takes the divisor's."""
    size = abs(dividend) % abs(divisor)
    return -size if dividend < 0 else size


def _divisor(state: EvaluationState, value: Any) -> int | float:
    """Zero only for an absent value, which stock JSON Logic divides by without complaint."""
    divisor = _operand(state, value, 0)
    if divisor == 0 and value is not None:
        raise EvaluationError("division by zero")
    return divisor


def _operand(state: EvaluationState, value: Any, null: float) -> int | float:
    if value is None:
        state.doubted = True
        return null
    number = as_number(state, value)
    if number is None:
        raise EvaluationError("only numbers and numeric strings can be calculated with")
    if isinstance(number, Decimal):
        if number and number.adjusted() >= _MAX_DIGITS:
            raise EvaluationError(_TOO_LARGE)
        number = int(number) if number == number.to_integral_value() else float(number)
        if number in (math.inf, -math.inf):
            raise EvaluationError(_TOO_LARGE)
    elif isinstance(number, float) and number.is_integer():
        number = int(number)
    return _paid_for(state, number)


def _apply(
    state: EvaluationState, operation: Callable[..., Any], *numbers: int | float
) -> int | float:
    # NaN and the infinities come only from absent values, and spread as they do in JavaScript.
    if any(number != number for number in numbers):
        return math.nan
    try:
        result = operation(*numbers)
    except OverflowError:
        raise EvaluationError(_TOO_LARGE) from None
    if result in (math.inf, -math.inf) and not any(abs(number) == math.inf for number in numbers):
        raise EvaluationError(_TOO_LARGE)
    return _paid_for(state, result)


def _paid_for(state: EvaluationState, number: int | float) -> int | float:
    if type(number) is int and (bits := number.bit_length()) > 64:
        state.spend(bits // 3)
        if bits > _MAX_BITS:
            raise EvaluationError(_TOO_LARGE)
    return number


def concatenate(state: EvaluationState, *operands: Any) -> str:
    if None in operands:
        state.doubted = True
    parts = [as_text(state, operand) for operand in operands if operand is not None]
    state.spend(sum(map(len, parts)))
    return "".join(parts)


def substring(state: EvaluationState, source: Any, *bounds: Any) -> Any:
    text = as_text(state, source)
    numbers = [_operand(state, bound, 0) for bound in bounds]
    reach = len(text)
    state.scan(reach)
    result = _LIBRARY["substr"](
        text,
        *(int(max(-reach, min(number, reach))) if number == number else 0 for number in numbers),
    )
    state.spend(len(result))
    return result


def lower(state: EvaluationState, value: Any) -> str | None:
    if value is None:
        state.doubted = True
        return None
    if type(value) is not str:
        raise EvaluationError("lower needs a string")
    state.spend(len(value))
    return value.lower()


def merge(state: EvaluationState, *operands: Any) -> Any:
    if None in operands:
        state.doubted = True
    state.spend(sum(len(operand) if type(operand) is list else 1 for operand in operands))
    return _LIBRARY["merge"](*operands)
