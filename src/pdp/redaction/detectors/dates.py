"""Reads a date as people write it, in any language of the vocabulary."""

import re

from pdp.redaction import vocabulary
from pdp.redaction.model import Span

_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_MONTHS = vocabulary.words("month") | set(_ROMAN)
_DAY = r"(?:[12]\d|3[01]|0?[1-9])"
_MONTH = r"(?:1[0-2]|0?[1-9])"
_YEAR = r"(?:1[89]|20)\d\d"
_ORDINAL = r"(?:st|nd|rd|th|er|o|-?\u0433\u043e|\.)?"
_WORD = r"[^\W\d_]{1,14}+"
_TIME = r"(?:t\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:z|[+-]\d\d:?\d\d)?)?"
_DATE = re.compile(
    rf"""(?<![^\W_])(?:
        {_YEAR}(?:[-./\ ]|\.\ ){_MONTH}(?:[-./\ ]|\.\ ){_DAY}{_TIME}
      | (?:{_DAY}(?P<a>[-./\ ]|\.\ ){_MONTH}(?P=a)|{_MONTH}(?P<b>[-./\ ]){_DAY}(?P=b))
        (?:{_YEAR}|\d\d)
      | {_YEAR}[01]\d[0-3]\d | [0-3]\d[0-3]\d{_YEAR}
      | {_YEAR}(?:\.|\ m\.|,)?[\ /-](?P<after_year>{_WORD})\.?[\ /-]{_DAY}
      | {_DAY}{_ORDINAL}[\ ./-]?(?:of\ |de\ )?(?P<after_day>{_WORD})
        (?:\.?,?(?:[\ ./-]?(?:del?\ |of\ )?{_YEAR}|[./-]?\d\d))?
      | (?P<first>{_WORD})\.?[\ /-]
        (?:{_YEAR}|(?:the\ )?{_DAY}{_ORDINAL}(?:,?[\ /-]{_YEAR}|/\d\d)?(?<!\.))
    )(?![^\W_]|[-./]\d)""",
    re.VERBOSE,
)
_LONGEST = 45


def at(lower: str, start: int) -> int | None:
    """The end of the date that starts at this offset of a text in lookup form, if there is one."""
    date = _DATE.match(lower, start)
    return date.end() if date and _has_real_month(date) else None


def first(lower: str, start: int, end: int) -> Span | None:
    """The first date that starts between these offsets."""
    while (date := _DATE.search(lower, start, end + _LONGEST)) and date.start() < end:
        # A word before `14 March` is no month, though Polish "się" is spelled as one.
        inner = date["first"] and at(lower, date.end("first") + 1)
        if _has_real_month(date) and not (inner and inner > date.end()):
            return date.span()
        start = date.start() + 1
    return None


def _has_real_month(date: re.Match[str]) -> bool:
    if month := date["after_year"] or date["after_day"]:
        return month in _MONTHS
    return date["first"] is None or (date["first"] in _MONTHS and date["first"] not in _ROMAN)
