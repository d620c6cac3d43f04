"""Makes, reads and searches CEL's lists and maps, and compares values of any type."""

from collections.abc import Callable, Hashable
from enum import Enum
from typing import Any

from pdp.engine.conditions.operators import comparisons
from pdp.engine.conditions.operators.cel.times import Duration, Timestamp
from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.values import is_container, is_number

_NOT_THERE = object()
_ORDERED_TYPES = (str, bool, Timestamp, Duration)


class _BooleanKey(Enum):
    """A boolean as the key of a map. Python would take `True` and 1 for the same key."""

    FALSE = False
    TRUE = True


def _key(state: EvaluationState, value: Any) -> Hashable:
    if is_container(value):
        raise EvaluationError("a list or a map cannot be a key")
    if type(value) is str:
        state.scan(len(value) // 4)
    elif type(value) is int:
        state.scan(value.bit_length())
    return _BooleanKey(value) if type(value) is bool else value


def make_list(state: EvaluationState, *items: Any, nulls: int = 0) -> list[Any]:
    """A list with a computed item. `nulls` counts its literal nulls, which are not absent."""
    if items.count(None) > nulls:
        state.met_absent_value = True
    return list(items)


def make_map(state: EvaluationState, *keys_and_values: Any, nulls: int = 0) -> Any:
    keys, values = keys_and_values[::2], keys_and_values[1::2]
    if keys_and_values.count(None) > nulls:
        state.met_absent_value = True
        return None
    if any(type(key) not in (str, int, bool) for key in keys):
        raise EvaluationError("a map's key must be a string, an int or a bool")
    made = {_key(state, key): value for key, value in zip(keys, values, strict=True)}
    if len(made) < len(keys):
        raise EvaluationError("a map has the same key twice")
    return made


def elements(state: EvaluationState, container: Any) -> list[Any]:
    """What a loop goes through: a list's items, or a map's keys."""
    if type(container) is list:
        return container
    if type(container) is not dict:
        raise EvaluationError("a loop needs a list or a map")
    state.spend(len(container))
    return [key.value if type(key) is _BooleanKey else key for key in container]


def _look_up(state: EvaluationState, container: Any, key: Any) -> Any:
    if container is None or key is None:
        return _NOT_THERE
    if type(container) is dict:
        return container.get(_key(state, key), _NOT_THERE)
    if type(container) is list and is_number(key) and key >= 0 and key % 1 == 0:
        return container[int(key)] if key < len(container) else _NOT_THERE
    raise EvaluationError("only a map has fields and keys, and a list has positions from 0")


def index(state: EvaluationState, container: Any, key: Any) -> Any:
    """An item of the request's data, where one that is not there is absent."""
    if (found := _look_up(state, container, key)) is not _NOT_THERE:
        return found
    state.met_absent_value = True
    return None


def item(state: EvaluationState, container: Any, key: Any) -> Any:
    """An item of a list or a map that the condition made, which must be there."""
    if (found := _look_up(state, container, key)) is _NOT_THERE:
        raise EvaluationError("there is no such key or position")
    return found


def is_null(state: EvaluationState, container: Any, key: Any) -> bool:
    """`container[key] == null`. It is sure only if the key is there."""
    return index(state, container, key) is None


def not_null(state: EvaluationState, container: Any, key: Any) -> Any:
    """Like `index`, but an item that is there and is null is an error."""
    if _look_up(state, container, key) is None:
        raise EvaluationError("a value that has() found is null, and cannot be used so")
    return index(state, container, key)


def has(state: EvaluationState, container: Any, key: Any) -> bool:
    if type(container) is not dict:
        raise EvaluationError("has needs a field of a map")
    return _key(state, key) in container


def size(state: EvaluationState, value: Any) -> int:
    if type(value) not in (str, list, dict):
        raise EvaluationError("size needs a string, a list or a map")
    return len(value)


def is_in(state: EvaluationState, needle: Any, haystack: Any, *, seeks_null: bool = False) -> bool:
    """Finds an item of a list, or a key of a map. `seeks_null` says that `needle` is a literal."""
    if haystack is not None and not is_container(haystack):
        raise EvaluationError("`in` needs a list or a map; use contains() to search a string")
    if haystack is None or (needle is None and not seeks_null):
        state.met_absent_value = True
        return False
    if type(haystack) is dict:
        return _key(state, needle) in haystack
    if type(needle) is str:
        return comparisons.contains(state, needle, haystack)
    return any(_same(state, needle, one) for one in haystack)


def equal(state: EvaluationState, left: Any, right: Any) -> bool:
    if type(left) is str or left is None or right is None:
        return comparisons.strictly_equal(state, left, right)
    return _same(state, left, right)


def _same(state: EvaluationState, left: Any, right: Any) -> bool:
    """Compares by content. There is no recursion, since a condition can build a very deep list."""
    pending = [(left, right)]
    while pending:
        one, other = pending.pop()
        state.spend(2)
        if not is_container(one):
            if one is None or other is None or type(one) in (Timestamp, Duration):
                if one != other:
                    return False
            elif not comparisons.strictly_equal(state, one, other):
                return False
        elif type(one) is not type(other) or len(one) != len(other):
            return False
        else:
            state.spend(len(one))
            if type(one) is list:
                pending += zip(one, other, strict=True)
            elif one.keys() == other.keys():
                pending += ((value, other[key]) for key, value in one.items())
            else:
                return False
    return True


def ordered(holds: Callable[[Any, Any], bool], state: EvaluationState, *operands: Any) -> bool:
    """`<`, `<=`, `>` or `>=`. An absent operand orders as the other's zero, such as 0 or ""."""
    left, right = operands
    if left is None or right is None:
        state.met_absent_value = True
        zero = next((type(value)() for value in operands if value is not None), 0)
        left, right = (zero if value is None else value for value in operands)
    if type(left) is str and type(right) is str:
        state.scan(min(len(left), len(right)))
    elif not (is_number(left) and is_number(right)) and not (
        type(left) is type(right) and type(left) in _ORDERED_TYPES
    ):
        raise EvaluationError(
            "only two numbers, strings, bools, timestamps or durations can be ordered"
        )
    return holds(left, right)
