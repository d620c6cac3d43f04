"""Dates of birth: a date that a cue or a key says is one. Other dates are left alone."""

import re
from collections.abc import Iterator

from pdp.redaction.candidates import Candidates
from pdp.redaction.detectors import dates
from pdp.redaction.model import Span
from pdp.redaction.structure.fields import Field
from pdp.redaction.vocabulary import Cue

# How far a date may be from its cue, as in "born in Kyiv, Ukraine, on …".
_REACH = 50
_LONGEST_DATE = 30
# Another sentence, a pair or a number has begun. A full stop may also end an abbreviation.
_ENDS_THE_CLAUSE = re.compile(r"\d|[!;]|\w{4}\.\s|\n\s*\n|[\n,][^\n:]{1,30}:|\b(?:die|update)d\b")
# German and Dutch put the verb last: "am 12. März 1985 in Köln geboren".
_PLACE = re.compile(r" (?:in|te)(?: [\w-]++){1,3} ")
# A year, a month or a day on its own, a spreadsheet's count of days, or a Unix time.
_PART = re.compile(r"(?:1[89]|20)\d\d|[1-3]\d|0?[1-9]|-?\d{5,13}|(?:--)?\d\d[-./]\d\d")

NEEDS = frozenset({"birth"})


def find(found: Candidates) -> Iterator[Span]:
    lower = found.lower
    for field in found.fields_of(NEEDS):
        if date := dates.first(lower, field.start, min(field.end, field.start + 12)):
            yield date
        elif "inexact" not in field.label and _is_part(lower, field):
            yield field.start, field.end
    for cue in found.cues_of(NEEDS):
        yield from _after(found, cue) or _before(found, cue)


def _is_part(lower: str, field: Field) -> bool:
    # A query chooses a field with `{"dob": 1}`, so a short number needs a key such as `birth_day`.
    may_be = "date_part" in field.label or field.end - field.start > 2
    return may_be and _PART.fullmatch(lower, field.start, field.end) is not None


def _after(found: Candidates, cue: Cue) -> list[Span]:
    date = dates.first(found.lower, cue.end, cue.end + _REACH)
    if not date or _ENDS_THE_CLAUSE.search(found.lower, cue.end, date[0]):
        return []
    return [date] if found.bounds_at(date[0]) == found.bounds_at(cue.start) else []


def _before(found: Candidates, cue: Cue) -> list[Span]:
    """A date that its cue follows, as in `14.03.1985 (DOB)` or "14 March is my birthday"."""
    at = max(0, cue.start - _LONGEST_DATE - 25)
    while date := dates.first(found.lower, at, cue.start):
        gap = found.lower[date[1] : cue.start]
        is_near = date[1] <= cue.start and (
            found.are_adjacent(date[1], cue.start) or _PLACE.fullmatch(gap)
        )
        if is_near and not any(mark in gap for mark in ",.\n"):
            return [date]
        at = date[1]
    return []
