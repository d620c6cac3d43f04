"""The values that an expression may take when its unsure tests fall either way.

Each such value is a *way*: plain JSON, a `Failure`, or something `Vague`. A set of ways may hold
more than can really happen, never less, so a loss of precision can only withhold a permit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

from pdp.engine.conditions.state import EvaluationError, EvaluationState, MisplacedPath
from pdp.engine.conditions.values import truthy

Ways = list[Any]

# Ways multiply. Past this many, only what they have in common is kept.
MAX_WAYS = 64


@dataclass(frozen=True, slots=True, eq=False)
class Failure:
    message: str
    is_misplaced_path: bool = False

    @classmethod
    def of(cls, error: EvaluationError) -> "Failure":
        return cls(str(error), type(error) is MisplacedPath)


class Vague:
    """A value that is known only in part. Whether it is truthy is always known."""

    __slots__ = ()


@dataclass(frozen=True, slots=True, eq=False)
class Unknown(Vague):
    truth: bool


@dataclass(frozen=True, slots=True, eq=False)
class AtLeast(Vague):
    """A list that holds these items (one or more), and perhaps others."""

    items: list[Any]


@dataclass(frozen=True, slots=True, eq=False)
class Frame(Vague):
    """The scope inside `reduce`, when its accumulator is vague."""

    scope: dict[str, Any]


TRUTHY, FALSY = Unknown(True), Unknown(False)
ANYTHING: Ways = [TRUTHY, FALSY]
EITHER: Ways = [True, False]


def truth(way: Any) -> bool | Failure:
    if type(way) is Failure:
        return way
    return way.truth if type(way) is Unknown else truthy(way)


def failures(ways: Iterable[Any]) -> Ways:
    """One failure, if there is any: the first, but a misplaced path only if there is no other."""
    found: Ways = []
    for way in ways:
        if type(way) is Failure:
            if not way.is_misplaced_path:
                return [way]
            found = found or [way]
    return found


def values(ways: Ways) -> Ways:
    return [way for way in ways if type(way) is not Failure]


def distinct(state: EvaluationState, ways: Ways) -> Ways:
    if len(ways) < 2:
        return ways
    state.spend(len(ways))
    kept = list({_identity(way): way for way in values(ways)}.values())
    if len(kept) > MAX_WAYS:
        truths = set(map(truth, kept))
        kept = [unknown for unknown in ANYTHING if unknown.truth in truths]
    return kept + failures(ways)


def _identity(way: Any) -> Any:
    small = (
        type(way) in (bool, float)
        or (type(way) is str and len(way) <= 256)
        or (type(way) is int and way.bit_length() <= 60)
    )
    return (type(way), way) if small else id(way)


def as_piece(ways: Ways) -> Ways:
    """The ways of one element, as ways of a piece of a list."""
    return [way if isinstance(way, Failure) else _piece(way) for way in ways]


def _piece(way: Any) -> Any:
    return TRUTHY if isinstance(way, Vague) else [way]


def joined(state: EvaluationState, pieces: list[Ways]) -> Ways:
    """The ways of a list made of these pieces, each a list, a failure or vague in each way."""
    failed = failures(chain.from_iterable(pieces))
    pieces = [values(piece) for piece in pieces]
    if not all(pieces):
        return failed
    if few(pieces) and all(type(way) is list for piece in pieces for way in piece):
        lists = []
        for choice in product(*pieces):
            state.spend(len(choice) + sum(map(len, choice)))
            lists.append(list(chain.from_iterable(choice)))
        return lists + failed
    sure = [known_items(piece[0]) for piece in pieces if len(piece) == 1]
    state.spend(sum(map(len, sure)))
    items = list(chain.from_iterable(sure))
    return ([AtLeast(items)] if items else ANYTHING) + failed


def known_items(way: Any) -> list[Any]:
    if type(way) is AtLeast:
        return way.items
    return way if type(way) is list else []


def few(choices: list[Ways]) -> bool:
    """Whether their combinations are few enough to try one by one."""
    open_choices = [len(ways) for ways in choices if len(ways) > 1]
    return len(open_choices) <= MAX_WAYS and math.prod(open_choices) <= MAX_WAYS
