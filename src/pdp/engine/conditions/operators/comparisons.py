"""The operators that test equality, order and membership."""

import math
from collections.abc import Callable, Hashable
from decimal import Decimal
from typing import Any

from pdp.engine.conditions.operators.timestamps import sort_keys
from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.values import as_number, as_text, is_container, is_number

Relation = Callable[[Any, Any], bool]


def equal(state: EvaluationState, left: Any, right: Any) -> bool:
    if type(left) is str and type(right) is str:
        if len(left) > 256:
            state.scan(len(left) // 4)
        return left == right
    if left is None or right is None:
        state.met_absent_value = True
        return left is right
    if is_container(left) or is_container(right):
        raise EvaluationError("a list or an object can be compared with == or != only to null")
    a = int(left) if type(left) is bool else as_number(state, left)
    b = int(right) if type(right) is bool else as_number(state, right)
    if a is None or b is None:
        return False
    _charge_numbers(state, a, b)
    return a == b


def strictly_equal(state: EvaluationState, left: Any, right: Any) -> bool:
    if left is None or right is None:
        state.met_absent_value = True
        return left is right
    if is_container(left):
        return False
    same_kind = type(left) is type(right) or (is_number(left) and is_number(right))
    return same_kind and equal(state, left, right)


def ordered(
    holds: Relation, state: EvaluationState, left: Any, right: Any, last: Any = ...
) -> bool:
    """`<`, `<=`, `>` or `>=`. With `last`, tests that `right` lies between `left` and `last`."""
    if last is not ...:
        return _between(holds, state, left, right, last)
    if type(left) is int and type(right) is int:
        return holds(left, right)
    if type(left) is str and type(right) is str:
        state.scan(min(len(left), len(right)))
        return holds(*sort_keys(state, left, right))
    if left is None or right is None:
        state.met_absent_value = True
        a, b = _as_number_against_null(state, left), _as_number_against_null(state, right)
    else:
        a, b = as_number(state, left), as_number(state, right)
    if a is None or b is None:
        raise EvaluationError(
            "only two strings, or a number and a number or numeric string, can be ordered"
        )
    _charge_numbers(state, a, b)
    # Check for NaN first: ordering a Decimal against it raises, where a float gives false.
    return a == a and b == b and holds(a, b)


def _between(holds: Relation, state: EvaluationState, low: Any, middle: Any, high: Any) -> bool:
    met_before = state.met_absent_value
    above, below = ordered(holds, state, low, middle), ordered(holds, state, middle, high)
    if middle is not None and ((low is not None and not above) or (high is not None and not below)):
        # One comparison is false for certain, so it does not matter if the other bound is absent.
        state.met_absent_value = met_before
    return above and below


def _as_number_against_null(state: EvaluationState, value: Any) -> Any:
    """Converts an operand of an ordering that involves null. JavaScript makes numbers of both."""
    if is_container(value):
        return None
    if value is None or value == "" or type(value) is bool:
        return int(bool(value))
    number = as_number(state, value)
    return math.nan if number is None else number


def _charge_numbers(state: EvaluationState, a: Any, b: Any) -> None:
    """Spends the steps for comparing with a Decimal, which converts the other number by digits."""
    if type(a) is Decimal or type(b) is Decimal:
        other = b if type(a) is Decimal else a
        state.spend(other.bit_length() // 8 if type(other) is int else 8)


def member_key(value: Any) -> Hashable:
    """A key for sets. Two scalars have equal keys exactly when they are equal under `===`."""
    if type(value) is float and value.is_integer():
        value = int(value)
    # Numbers are keyed as text, because a sender can choose integers whose hashes all collide.
    if type(value) is int:
        return (hex(value),)
    if type(value) is float:
        return (value.hex(),) if value == value else object()
    return object() if is_container(value) else value


def contains(state: EvaluationState, needle: Any, haystack: Any, *, computed: bool = False) -> bool:
    """`in`: finds an element of a list, or a part of a string.

    `computed` says that the condition built the list, so a null in it is an absent value.
    """
    if needle is None or haystack is None:
        state.met_absent_value = True
    if type(haystack) is list:
        found = _search_list(state, needle, haystack)
        if computed and not found and None in haystack:
            state.met_absent_value = True
        return found
    if type(haystack) is str:
        return has_substring(state, haystack, as_text(state, needle)) and haystack != ""
    return False


def has_substring(state: EvaluationState, text: str, part: str) -> bool:
    state.scan(len(text) * min(1 + len(part) // 8, 16))
    return part in text


def in_list(
    state: EvaluationState, needle: Any, haystack: Any, *, search: Callable[..., bool] = contains
) -> bool:
    """`in`, but only for a list. `search` is the function that `table.bind` chose for `in`."""
    if haystack is not None and type(haystack) is not list:
        raise EvaluationError("in_list needs a list as its second operand")
    return search(state, needle, haystack)


def _search_list(state: EvaluationState, needle: Any, haystack: list[Any]) -> bool:
    if type(needle) is str:
        state.scan(len(haystack) * (8 + len(needle) // 8))
        return needle in haystack
    state.spend(len(haystack) * (1 + (needle.bit_length() // 2048 if type(needle) is int else 0)))
    if needle is None or type(needle) is bool:
        return any(item is needle for item in haystack)
    return is_number(needle) and any(item == needle and type(item) is not bool for item in haystack)


def intersects(state: EvaluationState, left: Any, right: Any, *, computed: bool = False) -> bool:
    if any(side is not None and type(side) is not list for side in (left, right)):
        raise EvaluationError("intersects needs two lists")
    if left is None or right is None:
        state.met_absent_value = True
        return False
    ours, theirs = _members(state, left), _members(state, right)
    shared = ours & theirs
    if shared - {None}:
        return True
    if shared or (computed and (None in ours or None in theirs)):
        state.met_absent_value = True
    return bool(shared)


def _members(state: EvaluationState, items: list[Any]) -> set[Hashable]:
    state.spend(len(items))
    state.scan(sum(len(item) // 4 for item in items if type(item) is str))
    state.scan(sum(item.bit_length() for item in items if type(item) is int))
    return set(map(member_key, items))
