"""CEL's `+`, `-`, `*`, `/` and `%`.

Two integers give an integer, which never overflows. An integer beside a double counts as a double,
because the sender of a JSON number does not choose between the two.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from pdp.engine.conditions.operators.calculations import (
    TOO_LARGE,
    charge_for_size,
    signed_remainder,
)
from pdp.engine.conditions.operators.cel.times import Duration, Timestamp
from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.values import is_number


def _integer_quotient(dividend: int, divisor: int) -> int:
    """Rounds towards zero, where Python's `//` rounds down."""
    size = abs(dividend) // abs(divisor)
    return size if (dividend < 0) == (divisor < 0) else -size


def _double_quotient(dividend: float, divisor: float) -> float:
    """Division by zero gives an infinity or NaN, as IEEE 754 says."""
    return dividend / divisor if divisor else dividend * math.copysign(math.inf, divisor)


_Operation = Callable[[Any, Any], Any]
_SHARED: dict[str, _Operation] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_ON_INTEGERS = _SHARED | {"/": _integer_quotient, "%": signed_remainder}
_ON_DOUBLES = _SHARED | {"/": _double_quotient}
_ON_TIMES: dict[tuple[type, str, type], Callable[[int], Any]] = {
    (Timestamp, "+", Duration): Timestamp,
    (Duration, "+", Timestamp): Timestamp,
    (Duration, "+", Duration): Duration,
    (Timestamp, "-", Duration): Timestamp,
    (Timestamp, "-", Timestamp): Duration,
    (Duration, "-", Duration): Duration,
}


def calculate(sign: str, state: EvaluationState, first: Any, *rest: Any) -> Any:
    """Applies the sign to the operands, from left to right. With one operand, `-` negates it."""
    if not rest:
        if not is_number(first):
            raise EvaluationError("only a number can be negated")
        return -charge_for_size(state, first)
    for operand in rest:
        first = _apply(sign, state, first, operand)
    return first


def _apply(sign: str, state: EvaluationState, left: Any, right: Any) -> Any:
    try:
        if type(left) is int and type(right) is int:
            charge_for_size(state, max(abs(left), abs(right)))
            return charge_for_size(state, _ON_INTEGERS[sign](left, right))
        if is_number(left) and is_number(right) and sign in _ON_DOUBLES:
            return _ON_DOUBLES[sign](float(left), float(right))
    except ZeroDivisionError:
        raise EvaluationError("division by zero") from None
    except OverflowError:
        raise EvaluationError(TOO_LARGE) from None
    if sign == "+" and type(left) is type(right) and type(left) in (str, list):
        state.spend(len(left) + len(right))
        return left + right
    if make := _ON_TIMES.get((type(left), sign, type(right))):
        return make(_SHARED[sign](left.nanoseconds, right.nanoseconds))
    raise EvaluationError(f"{sign} cannot be applied to values of these types")
