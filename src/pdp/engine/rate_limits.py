"""Works out what a request costs against its rule's rate limit. The engine does not count it."""

from decimal import ROUND_UP, Decimal
from typing import Any

from pdp.engine.conditions.evaluator import compile_value
from pdp.engine.conditions.state import EvaluationError, EvaluationState, OutOfSteps
from pdp.engine.conditions.tree import Condition
from pdp.engine.conditions.values import as_number
from pdp.engine.model import Charge, Limit, Refused

# Rounded up, so that many tiny costs can never add up to nothing.
_SMALLEST = Decimal("1e-9")


def charge(limit: Limit, data: dict[str, Any], max_steps: int) -> Charge:
    """Evaluates the limit's key and cost for a request.

    Raises `Refused` if either is absent or in error: what cannot be counted is not permitted.
    """
    state = EvaluationState(max_steps)
    try:
        key = tuple(_value(part, data, state, "a key") for part in limit.by)
        number = as_number(state, _value(limit.cost, data, state, "the cost"))
    except EvaluationError as error:
        raise Refused("evaluation_error", f"in the limit: {error}") from None
    except OutOfSteps:
        raise Refused("evaluation_error", "the limit took too many steps") from None
    if number is None or not number >= 0:
        raise Refused("evaluation_error", "the limit's cost is negative, or no number")
    cost = limit.max + 1 if number > limit.max + 1 else Decimal(str(number))
    return Charge(limit, key, cost.quantize(_SMALLEST, ROUND_UP))


def _value(expression: Condition, data: dict[str, Any], state: EvaluationState, name: str) -> Any:
    if expression.value_closure is None:
        expression.value_closure = compile_value(expression.root)
    value = expression.value_closure(data, state)
    if value is None or state.met_absent_value:
        raise Refused("missing_attribute", f"{name} of the limit is absent")
    return value
