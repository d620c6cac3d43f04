"""Parses durations and dates as people type them."""

import re
from datetime import UTC, date, datetime, time, timedelta

from pdp.base.errors import BadInput, Location

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PART = re.compile(r"(\d{1,10})\s*([smhdw])\s*", re.ASCII)
# The database driver reads the very first and last moments as infinities.
_EARLIEST, _LATEST = datetime(1, 1, 2, tzinfo=UTC), datetime(9999, 12, 30, tzinfo=UTC)
_LONGEST = timedelta(days=36_500)
_UNIX_TIME = re.compile(r"\d{9,}(\.\d*)?")
# In a query string, the + of an offset arrives as a space.
_LOST_PLUS = re.compile(r"(?<=\d)([T ]\d\d:?\d\d(?::?\d\d(?:[.,]\d+)?)?) +(\d\d(?::?\d\d)?)$")


def parse_duration(text: str, location: Location = ()) -> timedelta:
    """`90s`, `15m`, `1h30m`, `7d`, `2w`, or a bare number of seconds."""
    text = text.strip().lower()
    if text.isdigit():
        text += "s"
    if not text or _PART.sub("", text):
        raise BadInput("must be a duration such as 90s, 15m, 1h or 7d", location)
    seconds = sum(int(count) * _UNITS[unit] for count, unit in _PART.findall(text))
    if not 0 < seconds <= _LONGEST.total_seconds():
        raise BadInput("must be longer than zero and at most 100 years", location)
    return timedelta(seconds=seconds)


def parse_moment(text: str, location: Location = (), *, end_of_day: bool = False) -> datetime:
    """ISO 8601, in UTC unless it has an offset. A bare date is that day's first or last moment."""
    text = _LOST_PLUS.sub(r"\1+\2", text.strip().upper())
    if _UNIX_TIME.fullmatch(text):  # Python would read 1896112800 as a day in November 1896.
        raise BadInput("must be a time such as 2026-03-31T14:00:00Z, and not a number", location)
    try:
        try:
            day = date.fromisoformat(text)
        except ValueError:
            moment = datetime.fromisoformat(text)
            moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        else:
            moment = datetime.combine(day, time.max if end_of_day else time.min, UTC)
    except (ValueError, OverflowError):
        cause = "must be a date such as 2026-03-31, or a time such as 2026-03-31T14:00:00Z"
        raise BadInput(cause, location) from None
    return min(max(moment, _EARLIEST), _LATEST)


def format_moment(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
