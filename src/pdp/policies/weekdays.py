"""Parses the weekdays in a template's parameter. In a rule, Monday is always 1 and Sunday 7."""

from collections.abc import Iterable
from typing import Any

from pdp.base.errors import BadInput, Location
from pdp.base.formats.documents import trimmed

# The `calendar` module's names would follow the machine's locale.
_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_BY_SPELLING = {
    name[:length].lower(): number
    for number, name in enumerate(_NAMES, 1)
    for length in range(2, len(name) + 1)
} | {"weds": 3}


def read_days(days: list[Any], location: Location, *, may_count_from_0: bool) -> list[Any]:
    """Converts day names or numbers to numbers with Monday as 1.

    TruthLayer counts Monday as 0. With `may_count_from_0`, a list that has a 0 is read that way:
    [0, 4] gives [1, 5].
    """
    if any(type(day) is str for day in days):
        return [_by_name(day, (*location, place)) for place, day in enumerate(days)]
    first = 0 if may_count_from_0 and 0 in days else 1
    for place, day in enumerate(days):
        if first == 0 and day == 7:
            cause = "has both 0 (TruthLayer's Monday) and 7 (our Sunday); write the days' names"
            raise BadInput(cause, location)
        if type(day) is bool or day not in range(first, first + 7):
            cause = "must be a day's name, or a whole number from 1 (Monday) to 7"
            raise BadInput(cause, (*location, place))
    return days if first == 1 else [int(day) + 1 for day in days]


def _by_name(day: Any, location: Location) -> int:
    if type(day) is not str:
        raise BadInput("must be a name like the others: names and numbers do not mix", location)
    if number := _BY_SPELLING.get(trimmed(day).lower().removesuffix(".")):
        return number
    raise BadInput("must be the name of one day, such as Monday or mon", location)


def is_unambiguous(days: list[Any]) -> bool:
    """Whether a list that `read_days` accepts means the same days here and in TruthLayer."""
    return any(type(day) is str or day == 0 for day in days)


def named(days: Iterable[Any]) -> str:
    """The days' names, such as `Monday, Friday` for [1, 5]."""
    chosen = list(days)
    return ", ".join(name for number, name in enumerate(_NAMES, 1) if number in chosen)


def confirmation(days: Iterable[Any]) -> str:
    """A sentence for a rule's description, telling readers and the lint that the days are meant."""
    return f"Allowed days: {named(days)}."
