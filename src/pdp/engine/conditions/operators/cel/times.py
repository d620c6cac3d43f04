"""CEL's timestamps and durations, which are exact to the nanosecond."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from typing import Any

from pdp.engine.conditions.operators.clock import find_zone, zone
from pdp.engine.conditions.state import EvaluationError, EvaluationState

SECOND = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# From the start of the year 1 to the end of the year 9999.
_TIMESTAMP_RANGE = range(-62_135_596_800 * SECOND, 253_402_300_800 * SECOND)
_DURATION_RANGE = range(-(2**63), 2**63)
_LONGEST_TEXT = 100
_STEPS = 50

_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[Tt](?:[01]\d|2[0-3]):\d\d:\d\d)(?:\.(\d+))?([Zz]|[+-]\d\d:[0-5]\d)", re.ASCII
)
_OFFSET = re.compile(r"([+-]?)([01]?\d|2[0-3]):([0-5]\d)", re.ASCII)
_UNITS = {
    **{"ns": 1, "us": 10**3, "\u00b5s": 10**3, "\u03bcs": 10**3, "ms": 10**6},
    **{"s": SECOND, "m": 60 * SECOND, "h": 3600 * SECOND},
}
_AMOUNT = re.compile(rf"(\d++(?:\.\d*+)?|\.\d++)({'|'.join(_UNITS)})", re.ASCII)
_DURATION = re.compile(rf"[+-]?(?:0|(?:{_AMOUNT.pattern})+)", re.ASCII)

TIMESTAMP_PARTS: dict[str, Callable[[datetime], int]] = {
    "getFullYear": lambda moment: moment.year,
    "getMonth": lambda moment: moment.month - 1,
    "getDate": lambda moment: moment.day,
    "getDayOfMonth": lambda moment: moment.day - 1,
    "getDayOfWeek": lambda moment: moment.isoweekday() % 7,
    "getDayOfYear": lambda moment: moment.timetuple().tm_yday - 1,
    "getHours": lambda moment: moment.hour,
    "getMinutes": lambda moment: moment.minute,
    "getSeconds": lambda moment: moment.second,
    "getMilliseconds": lambda moment: moment.microsecond // 1000,
}
# `getMilliseconds` is left out: some implementations give the total, and others the last part.
DURATION_PARTS = {"getHours": _UNITS["h"], "getMinutes": _UNITS["m"], "getSeconds": SECOND}


@dataclass(frozen=True, slots=True, order=True)
class Timestamp:
    nanoseconds: int = 0
    """Since 1970."""

    def __post_init__(self) -> None:
        if self.nanoseconds not in _TIMESTAMP_RANGE:
            raise EvaluationError("a timestamp must lie in the years 1 to 9999")

    def __str__(self) -> str:
        seconds, rest = divmod(self.nanoseconds, SECOND)
        return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()[:19]}{_fraction(rest)}Z"


@dataclass(frozen=True, slots=True, order=True)
class Duration:
    nanoseconds: int = 0

    def __post_init__(self) -> None:
        if self.nanoseconds not in _DURATION_RANGE:
            raise EvaluationError("a duration must be shorter than 292 years")

    def __str__(self) -> str:
        seconds, rest = divmod(abs(self.nanoseconds), SECOND)
        return f"{'-' * (self.nanoseconds < 0)}{seconds}{_fraction(rest)}s"


def _fraction(nanoseconds: int) -> str:
    return f".{nanoseconds:09}".rstrip("0") if nanoseconds else ""


def read_timestamp(value: Any) -> Timestamp:
    """Converts RFC 3339 text, or whole seconds since 1970."""
    if type(value) is Timestamp:
        return value
    if type(value) is int:
        return Timestamp(value * SECOND)
    try:
        if not (match := _full_match(_RFC_3339, value)):
            raise ValueError
        moment = datetime.fromisoformat(f"{match[1]}{match[3]}".upper())
    except ValueError:
        raise EvaluationError(
            'timestamp needs a date, a time and a zone, such as "2025-01-31T12:00:00Z"'
        ) from None
    seconds = (moment - _EPOCH) // timedelta(seconds=1)
    return Timestamp(seconds * SECOND + int((match[2] or "")[:9].ljust(9, "0")))


def read_duration(value: Any) -> Duration:
    if type(value) is Duration:
        return value
    if not _full_match(_DURATION, value):
        raise EvaluationError(
            'duration needs text such as "90s" or "1h30m"; its longest unit is h, so a day is "24h"'
        )
    size = sum(int(Fraction(amount) * _UNITS[unit]) for amount, unit in _AMOUNT.findall(value))
    return Duration(-size if value[0] == "-" else size)


def _full_match(pattern: re.Pattern[str], value: Any) -> re.Match[str] | None:
    return pattern.fullmatch(value) if type(value) is str and len(value) <= _LONGEST_TEXT else None


def read_zone(name: Any) -> tzinfo:
    """Converts a zone's name, such as `Europe/Kyiv`, or an offset, such as `+02:00`."""
    if offset := _full_match(_OFFSET, name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-size if offset[1] == "-" else size)
    return zone(name)


def convert(read: Callable[[Any], Any], state: EvaluationState, value: Any) -> Any:
    """`timestamp` or `duration`."""
    state.spend(_STEPS + (min(len(value), _LONGEST_TEXT) if type(value) is str else 0))
    return read(value)


def part(name: str, state: EvaluationState, value: Any, *zone_name: Any) -> int:
    """One of the methods that read a part of a time, such as `getHours`."""
    state.spend(_STEPS)
    if type(value) is Duration and name in DURATION_PARTS and not zone_name:
        whole = abs(value.nanoseconds) // DURATION_PARTS[name]
        return -whole if value.nanoseconds < 0 else whole
    if type(value) is not Timestamp:
        raise EvaluationError(f"{name} needs a timestamp")
    moment = _EPOCH + timedelta(microseconds=value.nanoseconds // 1000)
    local = find_zone(state, zone_name[0], read_zone) if zone_name else UTC
    try:
        return TIMESTAMP_PARTS[name](moment.astimezone(local))
    except OverflowError:
        raise EvaluationError("a local time must lie in the years 1 to 9999") from None
