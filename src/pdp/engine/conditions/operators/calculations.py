"""Operators that produce a number, a text or a list.

The json-logic-qubit library does the work wherever its result is right. It misreads numeric strings
and has no limits, so this module converts the operands and spends their steps first.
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
TOO_LARGE = "a number is too large to calculate with"


def fold(name: str, state: EvaluationState, *operands: Any) -> Any:
    """Applies `+`, `*`, `min` or `max` to the operands, from left to right."""
    # JavaScript's JSON Logic reads null as NaN in `+` and `*` (by parseFloat), and as 0 in `min`
    # and `max`.
    if_absent = math.nan if name in ("+", "*") else 0
    total, *rest = [_operand(state, operand, if_absent) for operand in operands]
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
    return math.nan if divisor == 0 else _apply(state, signed_remainder, dividend, divisor)


def signed_remainder(dividend: Any, divisor: Any) -> Any:
    """The remainder with the dividend's sign, as in JavaScript. The library uses the divisor's."""
    size = abs(dividend) % abs(divisor)
    return -size if dividend < 0 else size


def _divisor(state: EvaluationState, value: Any) -> int | float:
    """Converts a divisor. Zero is an error, but null gives 0, as in standard JSON Logic."""
    divisor = _operand(state, value, 0)
    if divisor == 0 and value is not None:
        raise EvaluationError("division by zero")
    return divisor


def _operand(state: EvaluationState, value: Any, if_absent: float) -> int | float:
    """Converts an operand to a number. An absent one gives `if_absent`."""
    if value is None:
        state.met_absent_value = True
        return if_absent
    number = as_number(state, value)
    if number is None:
        raise EvaluationError("only numbers and numeric strings can be calculated with")
    if isinstance(number, Decimal):
        if number and number.adjusted() >= _MAX_DIGITS:
            raise EvaluationError(TOO_LARGE)
        number = int(number) if number == number.to_integral_value() else float(number)
        if number in (math.inf, -math.inf):
            raise EvaluationError(TOO_LARGE)
    elif isinstance(number, float) and number.is_integer():
        number = int(number)
    return charge_for_size(state, number)


def _apply(
    state: EvaluationState, operation: Callable[..., Any], *numbers: int | float
) -> int | float:
    # NaN and the infinities come only from absent values, and spread as they do in JavaScript.
    if any(number != number for number in numbers):
        return math.nan
    try:
        result = operation(*numbers)
    except OverflowError:
        raise EvaluationError(TOO_LARGE) from None
    if result in (math.inf, -math.inf) and not any(abs(number) == math.inf for number in numbers):
        raise EvaluationError(TOO_LARGE)
    return charge_for_size(state, result)


def charge_for_size(state: EvaluationState, number: int | float) -> int | float:
    """Returns the number, after spending steps on a large integer or refusing a huge one."""
    if type(number) is int and (bits := number.bit_length()) > 64:
        state.spend(bits // 3)
        if bits > _MAX_BITS:
            raise EvaluationError(TOO_LARGE)
    return number


def concatenate(state: EvaluationState, *operands: Any) -> str:
    if None in operands:
        state.met_absent_value = True
    parts = [as_text(state, operand) for operand in operands if operand is not None]
    state.spend(sum(map(len, parts)))
    return "".join(parts)


def substring(state: EvaluationState, source: Any, *bounds: Any) -> Any:
    text = as_text(state, source)
    numbers = [_operand(state, bound, 0) for bound in bounds]
    length = len(text)
    state.scan(length)
    result = _LIBRARY["substr"](
        text,
        *(int(max(-length, min(number, length))) if number == number else 0 for number in numbers),
    )
    state.spend(len(result))
    return result


def lower(state: EvaluationState, value: Any) -> str | None:
    if value is None:
        state.met_absent_value = True
        return None
    if type(value) is not str:
        raise EvaluationError("lower needs a string")
    state.spend(len(value))
    return value.lower()


def merge(state: EvaluationState, *operands: Any) -> Any:
    if None in operands:
        state.met_absent_value = True
    state.spend(sum(len(operand) if type(operand) is list else 1 for operand in operands))
    return _LIBRARY["merge"](*operands)
