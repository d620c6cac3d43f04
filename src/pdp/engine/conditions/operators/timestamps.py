"""Orders two texts, by time if they are dates or ISO 8601 timestamps."""

import re
from datetime import date
from typing import Any, NamedTuple

from pdp.engine.conditions.state import EvaluationError, EvaluationState

Instant = tuple[int, int, str]
"""The minute, its second (60 is a leap second), and the digits of the fraction."""


class Timestamp(NamedTuple):
    instant: Instant
    zone: str | None
    """None if `instant` is in UTC. Else the text after the time, such as "" or "EST"."""


# `datetime.fromisoformat` drops nanoseconds, refuses a leap second, and varies with Python.
_TIMESTAMP = re.compile(
    r"(?P<year>\d{4})(?P<dash>[-/]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)"
    r"(?:[Tt ](?P<hour>[01]\d|2[0-3])"
    r"(?:(?P<colon>:?)(?P<minute>[0-5]\d)"
    r"(?:(?P=colon)(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d++))?)?)?"
    r"(?![\d:.,])(?P<zone>.*))?",
    re.ASCII | re.DOTALL,
)
_OFFSET = re.compile(r"([+-])([01]\d|2[0-3])(?::?([0-5]\d))?", re.ASCII)
_UTC = ("Z", "UTC", "GMT")
# With these suffixes, larger digits need not mean a later time: 12:30 PM comes before 01:00 PM.
_NOT_A_ZONE = re.compile(r"\b(?:[AP]\.?M|BC)\b")
# The start of a date or time whose order as text is not its order in time.
_UNSORTABLE = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?[Tt ]\d|\d{8}[Tt]\d\d"
    r"|(?:\d{4}[-/](?:\d[-/]\d\d?|\d\d[-/]\d)"
    r"|\d\d?[-/]\d\d?[-/]\d{4}|\d\d\.\d\d\.\d{4})(?:\Z|[T ,])"
    r"|(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun), \d\d? [A-Z][a-z]{2} \d{4}",
    re.ASCII,
)
_may_be_a_date = re.compile(r"\d{1,4}[-/.]\d|\d{8}[Tt ]|[A-Z][a-z]{2}, \d", re.ASCII).match
_DAYS_IN_400_YEARS = 146_097
_READING_STEPS = 20


def read_timestamp(text: str) -> Timestamp | None:
    """Parses a date or a timestamp, or returns None. A date stands for its first instant in UTC."""
    match = _TIMESTAMP.fullmatch(text)
    # With no time, 20250131 may be a number and 2025/01/31 a folder.
    if match is None or (match["hour"] is None and match["dash"] != "-"):
        return None
    part = match.groupdict("0")
    # The calendar repeats every 400 years, and `date` has no year 0.
    cycles, year_in_cycle = divmod(int(part["year"]), 400)
    try:
        days = date(400 + year_in_cycle, int(part["month"]), int(part["day"])).toordinal()
    except ValueError:
        return None
    days += cycles * _DAYS_IN_400_YEARS
    minute = (days * 24 + int(part["hour"])) * 60 + int(part["minute"])
    zone = "Z" if match["hour"] is None else match["zone"].removeprefix(" ").upper()
    if match["minute"] and (offset := _OFFSET.fullmatch(zone)):
        sign, hours, minutes = offset.groups("0")
        minute -= (int(hours) * 60 + int(minutes)) * (-1 if sign == "-" else 1)
        zone = "Z"
    elif _NOT_A_ZONE.search(zone):
        return None
    instant = minute, int(part["second"]), part["fraction"].rstrip("0")
    return Timestamp(instant, None if zone in _UTC else zone)


def read_instant(text: str) -> Instant | None:
    """The instant in UTC. None unless the text is a date, or a timestamp whose offset is known."""
    timestamp = read_timestamp(text)
    return timestamp.instant if timestamp and timestamp.zone is None else None


def sort_keys(state: EvaluationState, left: str, right: str) -> tuple[Any, Any]:
    """Returns what to compare in place of two texts: their instants, or else the texts themselves.

    Raises `EvaluationError` if either looks like a date and their order in time is not certain.
    """
    if not (_may_be_a_date(left) or _may_be_a_date(right)):
        return left, right
    state.spend(_READING_STEPS + (len(left) + len(right)) // 16)
    first, second = read_timestamp(left), read_timestamp(right)
    if first and second:
        if first.zone != second.zone:
            raise EvaluationError(
                "timestamps of different zones can be ordered only if each has an offset, "
                "such as 2025-01-31T12:00:00+02:00"
            )
        return first.instant, second.instant
    if first or second or _UNSORTABLE.match(left) or _UNSORTABLE.match(right):
        raise EvaluationError(
            "a date or timestamp can be ordered only against another, "
            "with both written like 2025-01-31 or 2025-01-31T12:00:00Z"
        )
    return left, right
