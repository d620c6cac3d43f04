"""Picks a few values that represent every value that a path could have.

Comparisons with constants can tell only a few groups of values apart. For `x > 5`, all numbers
above 5 behave alike. So it is enough to try each constant, a number in each gap between them, and
some values of each other type.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Any

from pdp.engine.conditions.operators.table import ORDERINGS
from pdp.engine.conditions.tree import Call, Junction, Literal, Lookup, Node, Not, Path, Var
from pdp.engine.conditions.values import is_number, read_number
from pdp.engine.request_shape import REQUIRED_NAME_PATHS

ABSENT = object()
KNOWN_VALUES: dict[Path, list[Any]] = {
    ("now", "hour"): list(range(24)),
    ("now", "weekday"): list(range(1, 8)),
    ("resource", "stored"): [False, True],
}
_COMPARISONS = ("==", "===", "!=", "!==", *ORDERINGS, *(f"cel.{sign}" for sign in ORDERINGS))
_MOST_CONSTANTS = 100
# Beyond about this size, no float lies between two consecutive whole numbers.
_LARGEST = 10**15


@lru_cache(maxsize=4096)
def constants_of(node: Node) -> tuple[Any, ...] | None:
    """The constants that the test compares a value with. None if it does more than compare it."""
    match node:
        case Literal() | Var(_, None | Literal()):
            return ()
        case Lookup("missing", operands) if all(isinstance(o, Literal) for o in operands):
            return ()
        case Not(operand) | Call("cel.truth", (operand,)):
            return constants_of(operand)
        case Junction(_, operands):
            parts = [constants_of(operand) for operand in operands]
            return None if None in parts else tuple(c for part in parts for c in part or ())
        case Call("in" | "in_list", (Var(_, None | Literal()), Literal(list() as values))):
            return tuple(values)
        case Call(operator, operands) if operator in _COMPARISONS:
            constants = tuple(o.value for o in operands if isinstance(o, Literal))
            read = [o for o in operands if isinstance(o, Var) and constants_of(o) is not None]
            # Two strings are ordered letter by letter, which the samples do not cover.
            is_covered = operator[0] in "=!" or all(map(is_number, constants))
            if is_covered and len(read) == 1 and len(constants) == len(operands) - 1:
                return constants
    return None


def samples(path: Path, tests: Sequence[Node]) -> list[Any] | None:
    """Returns values such that, whatever the path holds, the tests treat it like one of them.

    Returns None if the tests do more than compare, or their constants are too many, too large or
    too close together.
    """
    found = [constants_of(test) for test in tests]
    constants = [constant for part in found for constant in part or ()]
    if None in found or len(constants) > _MOST_CONSTANTS:
        return None
    texts = {constant for constant in constants if type(constant) is str}
    exact = [n for n in (*filter(is_number, constants), *map(read_number, texts)) if n is not None]
    if any(not -_LARGEST < number < _LARGEST or float(number) != number for number in exact):
        return None
    points = sorted({0.0, 1.0, *map(float, exact)})
    between = [(low + high) / 2 for low, high in pairwise(points)]
    if not set(between).isdisjoint(points):
        return None
    numbers = [points[0] - 1, *points, *between, points[-1] + 1]
    numeric_strings = [_not_among(f"{Decimal(repr(number)):f}e0", texts) for number in numbers]
    strings = [*sorted(texts - {""}), *numeric_strings, _not_among("x", texts)]
    if path in REQUIRED_NAME_PATHS:
        return strings
    return [ABSENT, None, *strings, *numbers, "", True, False, [], [0], {}]


def _not_among(text: str, texts: set[str]) -> str:
    """Appends zeros to the text until it differs from all of `texts`."""
    while text in texts:
        text += "0"
    return text
