"""The state of evaluating one request, and the two ways in which it can fail."""

from typing import Any

# Reading what is already there runs at C speed, so it costs less than producing it.
_CHARACTERS_PER_STEP = 64


class EvaluationError(Exception):
    """An operand has no value. Another operand may still settle the `and` or `or` around it."""


class MisplacedPath(EvaluationError):
    """A path in a loop that the element lacks and the request has: its author left out `$.`.

    An ALLOW that ends in this error does not match. Any other rule fails the request.
    """


def graver(kept: EvaluationError | None, new: EvaluationError) -> EvaluationError:
    """The first error, except that one which an ALLOW passes over never hides another."""
    if kept is None or (type(kept) is MisplacedPath and type(new) is not MisplacedPath):
        return type(new)(*new.args)  # A copy has no traceback to keep the frames alive.
    return kept


class OutOfSteps(Exception):
    """Not an `EvaluationError`, because nothing may carry on after it."""


class EvaluationState:
    __slots__ = ("doubted", "request", "steps")

    request: Any
    """The data outside any loop. A condition that has a loop sets it before it runs."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        # Set by an operator that gave its stock answer about an absent value.
        self.doubted = False

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise OutOfSteps

    def scan(self, characters: int) -> None:
        self.spend(characters // _CHARACTERS_PER_STEP)
