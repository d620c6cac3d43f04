"""Ordering two texts, of which either may be a date or an RFC 3339 timestamp."""

import re
from datetime import date
from typing import Any

from pdp.engine.run import EvaluationError, Run

Instant = tuple[int, int, str]
"""The minute in UTC, its second (60 is a leap second), and the digits of the fraction."""

# `datetime.fromisoformat` takes other formats too, drops nanoseconds and refuses a leap second.
_RFC_3339 = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)"
    r"(?:[Tt ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d++))?"
    r"(?:[Zz]|([+-])([01]\d|2[0-3]):([0-5]\d)))?",
    re.ASCII,
)
_ANY_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d[\d:.,]*+(.*)", re.ASCII | re.DOTALL)
_DAYS_IN_400_YEARS = 146_097
_READING_STEPS = 20


def read_instant(text: str) -> Instant | None:
    """None for any other text. A date stands for its first instant in UTC."""
    match = _RFC_3339.fullmatch(text)
    if match is None:
        return None
    year, month, day, hour, minute, second, fraction, sign, hours, minutes = match.groups("0")
    # The calendar repeats every 400 years, and `date` has no year 0.
    cycles, year_in_cycle = divmod(int(year), 400)
    try:
        days = date(400 + year_in_cycle, int(month), int(day)).toordinal()
    except ValueError:
        return None
    days += cycles * _DAYS_IN_400_YEARS
    offset = (int(hours) * 60 + int(minutes)) * (-1 if sign == "-" else 1)
    return (days * 24 + int(hour)) * 60 + int(minute) - offset, int(second), fraction.rstrip("0")


def sort_keys(run: Run, left: str, right: str) -> tuple[Any, Any]:
    """What to order in place of the two texts."""
    if left[4:5] != "-" and right[4:5] != "-":
        return left, right
    run.spend(_READING_STEPS + (len(left) + len(right)) // 16)
    first, second = read_instant(left), read_instant(right)
    if first and second:
        return first, second
    if first or second:
        raise EvaluationError(
            "a date or timestamp can be ordered only against another, "
            "such as 2025-01-31 or 2025-01-31T12:00:00Z"
        )
    one, other = _ANY_TIMESTAMP.fullmatch(left), _ANY_TIMESTAMP.fullmatch(right)
    if one and other and one[1] != other[1]:
        raise EvaluationError(
            "timestamps of different zones can be ordered only in RFC 3339, "
            "such as 2025-01-31T12:00:00+02:00"
        )
    return left, right
