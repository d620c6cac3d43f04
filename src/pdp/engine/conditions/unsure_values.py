"""The possible values of an expression that depends on absent values.

`unsure_evaluator` gives each expression a list of every value that it might have had, if the absent
values had been present. With no `args.amount` in the request:

    expression                      possible values
    args.amount <= 100              [True, False]
    if(args.amount <= 100, 1, 2)    [1, 2]
    args.amount + 1                 [TRUTHY, FALSY], also called ANYTHING
    merge(["a"], args.amount)       [PartialList(["a"])]
    1 / 0                           [Failure("division by zero")]

So a possible value is plain JSON, a `Failure` (an error), or `PartlyKnown` (a stand-in for many
values). The list may hold more than can really happen, but never less. A rule permits only if all
are true, so a loss of precision can withhold a permit but never grant one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

from pdp.engine.conditions.state import EvaluationError, EvaluationState, MisplacedPath
from pdp.engine.conditions.values import truthy

PossibleValues = list[Any]

# Possible values multiply. Past this many, only what they have in common is kept.
MAX_POSSIBLE_VALUES = 64


@dataclass(frozen=True, slots=True, eq=False)
class Failure:
    """An `EvaluationError` held as a value, so that it can be one possibility among others."""

    message: str
    is_misplaced_path: bool = False

    @classmethod
    def of(cls, error: EvaluationError) -> "Failure":
        return cls(str(error), type(error) is MisplacedPath)


class PartlyKnown:
    """A stand-in for a value that is known only in part. Whether it is truthy is always known."""

    __slots__ = ()


@dataclass(frozen=True, slots=True, eq=False)
class Unknown(PartlyKnown):
    """A value of which only the truth is known."""

    truth: bool


@dataclass(frozen=True, slots=True, eq=False)
class PartialList(PartlyKnown):
    """A list that holds these items (one or more), and perhaps others."""

    items: list[Any]


@dataclass(frozen=True, slots=True, eq=False)
class ReduceScope(PartlyKnown):
    """The data that the body of `reduce` reads, when the accumulator is only partly known.

    A plain dict that held the accumulator would be mistaken for fully known JSON.
    """

    scope: dict[str, Any]


TRUTHY, FALSY = Unknown(True), Unknown(False)
ANYTHING: PossibleValues = [TRUTHY, FALSY]
TRUE_OR_FALSE: PossibleValues = [True, False]


def truth(value: Any) -> bool | Failure:
    """Whether a possible value is truthy. A `Failure` is returned as it is."""
    if type(value) is Failure:
        return value
    return value.truth if type(value) is Unknown else truthy(value)


def failure_to_report(possible: Iterable[Any]) -> PossibleValues:
    """Returns a list of the one failure to report, or an empty list if there is none.

    As in `state.error_to_report`, the first failure wins, but a misplaced path loses to any other.
    """
    found: PossibleValues = []
    for value in possible:
        if type(value) is Failure:
            if not value.is_misplaced_path:
                return [value]
            found = found or [value]
    return found


def successes(possible: PossibleValues) -> PossibleValues:
    return [value for value in possible if type(value) is not Failure]


def distinct(state: EvaluationState, possible: PossibleValues) -> PossibleValues:
    """Drops duplicates, and all failures but one. If too many values remain, keeps their truths."""
    if len(possible) < 2:
        return possible
    state.spend(len(possible))
    kept = list({_identity(value): value for value in successes(possible)}.values())
    if len(kept) > MAX_POSSIBLE_VALUES:
        truths = set(map(truth, kept))
        kept = [unknown for unknown in ANYTHING if unknown.truth in truths]
    return kept + failure_to_report(possible)


def _identity(value: Any) -> Any:
    """A key for finding duplicates. Large values go by `id`, since comparing them would be slow."""
    small = (
        type(value) in (bool, float)
        or (type(value) is str and len(value) <= 256)
        or (type(value) is int and value.bit_length() <= 60)
    )
    return (type(value), value) if small else id(value)


def as_list_part(possible: PossibleValues) -> PossibleValues:
    """Wraps each possible value of one element in a list, to make a part for `concatenated`.

    A partly known element becomes `TRUTHY`: a list that is not empty, with unknown items.
    """
    return [value if isinstance(value, Failure) else _list_part(value) for value in possible]


def _list_part(value: Any) -> Any:
    return TRUTHY if isinstance(value, PartlyKnown) else [value]


def concatenated(state: EvaluationState, parts: list[PossibleValues]) -> PossibleValues:
    """Returns the possible values of the list that is made by joining these parts.

    Each possible value of a part is a list, a `Failure` or `PartlyKnown`. If all are known and
    their combinations are few, every combination is built. Otherwise the result is a `PartialList`
    of the items that are certain to be there, or `ANYTHING` if no item is.
    """
    failed = failure_to_report(chain.from_iterable(parts))
    parts = [successes(part) for part in parts]
    if not all(parts):
        return failed
    if has_few_combinations(parts) and all(type(value) is list for part in parts for value in part):
        lists = []
        for choice in product(*parts):
            state.spend(len(choice) + sum(map(len, choice)))
            lists.append(list(chain.from_iterable(choice)))
        return lists + failed
    certain = [known_items(part[0]) for part in parts if len(part) == 1]
    state.spend(sum(map(len, certain)))
    items = list(chain.from_iterable(certain))
    return ([PartialList(items)] if items else ANYTHING) + failed


def known_items(value: Any) -> list[Any]:
    """The items that a possible value is known to hold. It has none unless it is a list."""
    if type(value) is PartialList:
        return value.items
    return value if type(value) is list else []


def has_few_combinations(choices: list[PossibleValues]) -> bool:
    """Whether there are few enough combinations, of one value from each list, to try them all."""
    counts = [len(possible) for possible in choices if len(possible) > 1]
    return len(counts) <= MAX_POSSIBLE_VALUES and math.prod(counts) <= MAX_POSSIBLE_VALUES
