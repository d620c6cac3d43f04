"""The state of evaluating one request, and the errors that evaluation can raise."""

from typing import Any, Protocol

# Reading an existing text runs at C speed, so it costs fewer steps than producing one.
_CHARACTERS_PER_STEP = 64


class EvaluationError(Exception):
    """An expression cannot be evaluated, as when it divides by zero.

    An enclosing `and` or `or` ignores the error if another operand decides its result.
    """


class MisplacedPath(EvaluationError):
    """A path in a loop that the element lacks and the request has: its author left out `$.`.

    An ALLOW that ends in this error does not match. Any other rule fails the request.
    """


class Unanswered(EvaluationError):
    """`related` asked something that has not been looked up.

    As with any error, `and`, `or` and loops go on to their other operands. So one evaluation finds
    all of a rule's questions, and needs none if another operand decides the result.
    """

    def __init__(self, message: str = "the relationships were not read") -> None:
        super().__init__(message)


class Relationships(Protocol):
    """What `related` asks. `pdp.engine.relations.facts` has the implementation."""

    def holds(self, actor: Any, relation: str, kind: str, name: str, is_computed: bool) -> bool: ...


def error_to_report(kept: EvaluationError | None, new: EvaluationError) -> EvaluationError:
    """Chooses between two operands' errors: the earlier, unless only that is a `MisplacedPath`.

    An ALLOW that ends in a `MisplacedPath` is skipped, so that error must not hide one that denies.
    """
    if kept is None or (type(kept) is MisplacedPath and type(new) is not MisplacedPath):
        return type(new)(*new.args)  # A copy has no traceback to keep stack frames alive.
    return kept


class OutOfSteps(Exception):
    """The step budget is used up. Not an `EvaluationError`, so that no `and` or `or` ignores it."""


class EvaluationState:
    """What the closures share while they evaluate one request, above all its remaining steps."""

    __slots__ = ("facts", "met_absent_value", "request", "steps", "variables")

    request: Any
    """The data outside any loop. A condition with a loop or `related` sets it before it runs."""
    variables: dict[str, Any]
    """The current element of each enclosing CEL loop, by name. It is set along with `request`."""
    facts: Relationships
    """Set by whoever evaluates a condition that may have `related`."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        # Set by an operator whose result is unsure: an operand was absent, and the operator gave
        # the answer that standard JSON Logic gives for null.
        self.met_absent_value = False

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise OutOfSteps

    def scan(self, characters: int) -> None:
        """Spends the steps for reading this many characters."""
        self.spend(characters // _CHARACTERS_PER_STEP)
