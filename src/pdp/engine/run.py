"""The state of evaluating one request, and the two ways in which it can fail."""

# Reading what is already there runs at C speed, so it costs less than producing it.
_CHARACTERS_PER_STEP = 64


class EvaluationError(Exception):
    """An operand has no value. Another operand may still settle the `and` or `or` around it."""


class OutOfSteps(Exception):
    """Not an `EvaluationError`, because nothing may carry on after it."""


class Run:
    __slots__ = ("doubted", "steps")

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
