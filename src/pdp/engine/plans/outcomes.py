"""For which resources a test has each result that `pdp.engine.matching` tells apart."""

from enum import IntEnum
from typing import NamedTuple

from pdp.engine.plans.formulas import Formula


class Asked(IntEnum):
    """A question about a condition's result. Each is a position in `Outcomes`."""

    TRUE = 0
    """Standard JSON Logic finds it true. That is enough for a BLOCK."""
    FALSE = 1
    SURELY_TRUE = 2
    """It is true whatever its unsure tests give. An ALLOW needs that."""
    SURELY_FALSE = 3
    MAYBE_TRUE = 4
    """Some results of its unsure tests make it true."""
    MAYBE_FALSE = 5
    NO_ERROR = 6
    """No results of its unsure tests make it an error."""

    @property
    def of_negation(self) -> "Asked":
        return _OPPOSITES[self]

    @property
    def is_about_true(self) -> bool:
        return self % 2 == 0


_OPPOSITES = [Asked(asked if asked is Asked.NO_ERROR else asked ^ 1) for asked in Asked]


class Outcomes(NamedTuple):
    true: Formula
    false: Formula
    surely_true: Formula
    surely_false: Formula
    maybe_true: Formula
    maybe_false: Formula
    no_error: Formula

    @classmethod
    def sure(cls, true: Formula, false: Formula, no_error: Formula) -> "Outcomes":
        """Of a test that meets no absent value."""
        return cls(true, false, true, false, true, false, no_error)

    @classmethod
    def unsure(cls, true: Formula, false: Formula, no_error: Formula) -> "Outcomes":
        """Of a test that always meets one."""
        return cls(true, false, False, False, no_error, no_error, no_error)

    @classmethod
    def always(cls, formula: Formula) -> "Outcomes":
        return cls(*[formula] * len(Asked))

    def negated(self) -> "Outcomes":
        return Outcomes(*(self[asked.of_negation] for asked in Asked))


ERROR = Outcomes.always(False)
TRUE = Outcomes.sure(True, False, True)
FALSE = TRUE.negated()
