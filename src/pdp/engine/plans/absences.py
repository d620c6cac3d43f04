"""What standard JSON Logic makes of a test between an unknown value and an absent one.

Such a test is unsure, so it never satisfies an ALLOW. But it may still be true, and a BLOCK then
matches: with no clearance, `resource.attributes.level > actor.attributes.clearance` blocks each
resource whose level is above 0. A literal null would mean something else, so each operator has a
formula of its own here.
"""

from typing import Any

from pdp.engine.conditions.operators.cel.times import Duration, Timestamp
from pdp.engine.conditions.operators.table import ORDERINGS
from pdp.engine.conditions.values import NUMBER_PATTERN
from pdp.engine.plans.formulas import Formula, all_of, any_of, cannot_fail, holds, one_of
from pdp.engine.plans.knowledge import NotExpressible
from pdp.engine.plans.operands import value_as_logic

TEXT_TESTS = ("starts_with", "ends_with", "matches", "glob", "cel.contains")
_ZEROS: dict[str, list[Any]] = {"cel.timestamp": [Timestamp()], "cel.duration": [Duration()]}


def is_string(logic: Any) -> Formula:
    return holds({"starts_with": [logic, ""]})


def has_a_value(logic: Any) -> Formula:
    """Holds unless computing the value is an error. Reading a path never is."""
    return bool(logic.keys() & {"var", "cel.var"}) or cannot_fail(logic)


def against_absent(operator: str, logic: Any, is_first: bool) -> tuple[Formula, Formula]:
    """When the test is true, and when it is false. `logic` is the operand that is present."""

    def beside(value: Any, name: str = operator) -> Any:
        return {name: [logic, value] if is_first else [value, logic]}

    if operator in ("==", "===", "cel.=="):
        return False, has_a_value(logic)
    if operator in ("!=", "!==", "cel.!="):
        return has_a_value(logic), False
    if operator in ORDERINGS:
        return _classic_ordering(operator, logic, beside(0), is_first)
    if operator.removeprefix("cel.") in ORDERINGS:
        zeros = _ZEROS.get(next(iter(logic)), [0, "", False])
        tests = [beside(value_as_logic(zero)) for zero in zeros]
        return any_of(map(holds, tests)), any_of(holds({"!": [test]}) for test in tests)
    if operator in ("in", "in_list", "cel.in") and is_first:
        return False, has_a_value(logic)
    if operator in ("in", "in_list"):
        return holds(beside(None)), holds({"!": [beside(None)]})
    if operator in ("cel.in", "intersects"):
        return False, cannot_fail(beside("" if operator == "cel.in" else []))
    if operator in (*TEXT_TESTS, "path_within", "related"):
        return False, is_string(logic)
    raise NotExpressible(f"an operand of {operator} is absent from the request")


def _classic_ordering(sign: str, logic: Any, test: Any, is_first: bool) -> tuple[Formula, Formula]:
    """Null orders as 0. So do "" and false beside it, and true as 1. Other text has no order."""
    numbers: dict[Any, int] = {"": 0, False: 0, True: 1}
    in_order = {v for v, n in numbers.items() if ORDERINGS[sign](*((n, 0) if is_first else (0, n)))}
    is_other_text = holds({"!": [{"matches": [logic, f"^({NUMBER_PATTERN}|)$"]}]})
    rest = all_of((has_a_value(logic), one_of(logic, numbers.keys() - in_order)))
    return (
        any_of((holds(test), all_of((has_a_value(logic), one_of(logic, in_order))))),
        any_of((holds({"!": [test]}), rest, is_other_text)),
    )
