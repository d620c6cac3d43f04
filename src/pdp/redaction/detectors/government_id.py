"""National, tax, passport and driving-licence numbers.

A number counts in three ways. After its own name, such as "PESEL", it must pass python-stdnum's
check. After a general cue, such as "passport", it need only look like a document's number. Without
a cue, it must pass the check, and have a particular layout or stand in a text of its language.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Set
from functools import cache
from importlib import import_module
from itertools import zip_longest
from typing import cast

from pdp.redaction import vocabulary
from pdp.redaction.candidates import LONG_NUMBER, LONG_WORDS, Candidates
from pdp.redaction.detectors import dates
from pdp.redaction.detectors.identifiers import stands_alone
from pdp.redaction.folding import CAPITALS
from pdp.redaction.model import Span
from pdp.redaction.structure.labels import GOVERNMENT_IDS, NOT_PERSONAL
from pdp.redaction.vocabulary import SCHEMES, Cue

_SHAPED = [module for module, scheme in SCHEMES.items() if "shape" in scheme]
_SHAPES = re.compile(
    r"(?<![\w./+-])(?:" + "|".join(f"({SCHEMES[m]['shape']})" for m in _SHAPED) + r")(?!\w|[-./]\d)"
)
_BY_LANGUAGE = [(module, s["languages"]) for module, s in SCHEMES.items() if "languages" in s]
_BARE_LENGTHS = (10, 11, 12, 13, 15)
_ALNUM = r"[^\W_]"
# A group has a digit, or is a short series in capitals, as in `AB 123456` or `QQ 12 34 56 C`.
_GROUP = (
    rf"(?:(?:{_ALNUM}{{1,20}}+[-./+*]){{0,3}}(?={_ALNUM}{{0,24}}?\d)"
    rf"{_ALNUM}{{1,40}}+(?:[-./+]{_ALNUM}{{1,20}}+){{0,6}}+|[{CAPITALS}]{{1,4}}+(?![\w'-]))"
)
_VALUE = re.compile(rf"(?<!{_ALNUM}){_GROUP}(?:(?: No\.? ?| №\.? ?| - | ){_GROUP}){{0,7}}")
_CAPITALS_ONLY = re.compile(r"(?<![\w-])[A-Z]{1,4}-[A-Z]{6,12}(?![\w-])")
_CODE = re.compile(r"[A-Z\d-]+")
_AMOUNT = re.compile(r"\d{1,7}\.\d\d?")
_SPACE = re.compile(" ")
_DIGIT = re.compile(r"\d")
# How far a number may be from its cue, as in "passport issued in Poland, number …".
_REACH = 45
_ENDS_THE_CLAUSE = re.compile(r"[!;]|[^\W\d]{4}\.\s|\n\s*\n|[\n,][^\n:]{1,30}:|[$€£]|://")
_NOT_A_DOCUMENT = re.compile(
    r"(?:19|20)\d\d[-/](?:19|20)?\d\d|\d+\.\d\d?|\d{1,3}(?:[ .]?000)+|v?\d\d?(?:\.\d\d?){1,3}"
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|.*[a-z]{4}.*|.*\.[a-z]{2,}"
)
_UNITS = vocabulary.words("unit")
_NEXT_WORD = re.compile(r" ?([^\W\d_]{0,12}+)")
_OTHER_CUES = NOT_PERSONAL | {"phone", "calling", "birth", "address", "postcode"}

NEEDS = GOVERNMENT_IDS | {LONG_NUMBER, LONG_WORDS}


def find(found: Candidates) -> Iterator[Span]:
    if not GOVERNMENT_IDS.isdisjoint(found.meanings):
        for field in found.fields_of(GOVERNMENT_IDS):
            yield from _after(found, Cue(field.start, field.start, field.label), field.end)
        cues = found.cues_of(GOVERNMENT_IDS)
        for cue, following in zip_longest(cues, cues[1:]):
            limit = found.bounds_at(cue.start)[1]
            # A repeated cue reads what follows it, so that no number is checked twice.
            is_repeated = following and following.meanings == cue.meanings
            limit = min(limit, following.start) if is_repeated else limit
            yield from [*_after(found, cue, limit)] or _before(found, cue)
    text = found.text
    for start, end in found.long_numbers:
        # A shorter shape has a letter.
        has_letter = text[start - 1 : start].isupper() or text[end : end + 1].isupper()
        if end - start > 10 or has_letter or "-" in text[start - 1 : start] + text[end : end + 1]:
            yield from _by_shape(found, max(0, start - 6), end + 7)
        if end - start in _BARE_LENGTHS and text[start:end].isdigit():
            yield from _by_language(found, start, end)
    for start, end in found.long_words:
        if end - start < 20 and text[start].isupper():
            yield from _by_shape(found, start, end + 2)


def _after(found: Candidates, cue: Cue, limit: int) -> Iterator[Span]:
    """The number that this cue introduces."""
    text, schemes = found.text, cue.meanings & SCHEMES.keys()
    is_general = "government_id" in cue.meanings
    reach = min(limit, cue.end + _REACH)
    for value in _VALUE.finditer(text, cue.end, min(limit, reach + 60)):
        start = value.start()
        if start > reach or _ENDS_THE_CLAUSE.search(found.lower, cue.end, start):
            break
        if not _DIGIT.search(value[0]):
            continue
        if found.bounds_at(start)[0] > cue.start:
            break
        for first, last in _readings(text, *value.span()):
            if _passes(text[first:last], schemes):
                yield first, last
                return
        if is_general and (span := _document_number(found, cue, *value.span())):
            yield span
            return
        if found.are_adjacent(cue.end, start) and len(value[0]) > 5:
            break
    letters = _CAPITALS_ONLY.search(text, cue.end, reach) if is_general else None
    if letters and found.are_adjacent(cue.end, letters.start()):
        yield letters.span()


def _before(found: Candidates, cue: Cue) -> list[Span]:
    """The number in "… is my passport number"."""
    if (end := found.stated_before(cue)) is None:
        return []
    values = [*_VALUE.finditer(found.text, max(0, end - 40), end)]
    if not values or values[-1].end() < end:
        return []
    return [*_after(found, Cue(values[-1].start(), values[-1].start(), cue.meanings), end)]


def _readings(text: str, start: int, end: int) -> Iterator[Span]:
    """The spans that may be the number, longest first. A word before or after it may be in caps."""
    spaces = [space.start() for space in _SPACE.finditer(text, start, end)]
    starts = [start, *(at + 1 for at in spaces if not _DIGIT.search(text, start, at))]
    for first in starts:
        yield first, end
        # Only letters may be left over, or a group that is a number of its own.
        for at in reversed(spaces):
            if at > first and (not _DIGIT.search(text, at, end) or at - first > 7):
                yield first, at


def _passes(number: str, schemes: Iterable[str]) -> bool:
    digits = _DIGIT.findall(number)
    return (
        (len(digits) > 4 or (len(digits) > 2 and len(number) > 8))
        and len(set(digits)) > 1
        and not _AMOUNT.fullmatch(number)
        and any(_check_of(scheme)(number) for scheme in schemes)
    )


@cache
def _check_of(scheme: str) -> Callable[[str], bool]:
    return cast(Callable[[str], bool], import_module(f"stdnum.{scheme}").is_valid)


def _document_number(found: Candidates, cue: Cue, start: int, end: int) -> Span | None:
    """The part of a value that looks like the number of a document, which has no check."""
    text, lower = found.text, found.lower
    groups = text[start:end].split(" ")
    # Words in capitals around the number are not a series: `ID NO 1234567 AND`.
    while groups[0].isalpha() and (len(groups[0]) > 3 or _is_word(found, start, groups[0])):
        start += len(groups.pop(0)) + 1
    for n in range(1, len(groups)):
        at = start + len(" ".join(groups[:n])) + 1
        is_complete = len(_DIGIT.findall(text, start, at)) > 5
        if is_complete and (
            len(groups[n]) > 7 or dates.at(lower, at) == at + len(groups[n]) > at + 6
        ):
            del groups[n:]
            break
    while not _DIGIT.search(groups[-1]) and groups[-1] not in ("A", "B", "C", "D", "K", "X"):
        groups.pop()
    number = " ".join(groups)
    end, digits = start + len(number), len(_DIGIT.findall(number))
    is_field = found.field_at(start)[:2] == (start, end) and "inexact" not in cue.meanings
    if is_field and cue.start == cue.end and len(number) > 4 and digits > 2 and number.isalnum():
        return start, end
    is_adjacent = found.are_adjacent(cue.end, start)
    if len(number) < 6 or digits < (1 if is_adjacent and _CODE.fullmatch(number) else 5):
        return None
    is_date = not number.isdigit() and (dates.at(lower, start) or 0) >= end
    unit = _NEXT_WORD.match(lower, end)
    if is_date or _NOT_A_DOCUMENT.fullmatch(number) or (unit and unit[1] in _UNITS):
        return None
    if text[start - 1 : start] in ("+", "/", "_", "@") or text.startswith(("@", "_", "("), end):
        return None
    return None if not is_adjacent and _is_claimed(found, cue, start) else (start, end)


def _is_word(found: Candidates, start: int, group: str) -> bool:
    """Whether a group in capitals is a filler such as `NO`, or a cue such as `ID`."""
    is_cue = any(cue.start == start for cue in found.said_before(start + 1) if cue.end > start)
    return is_cue or (len(group) > 1 and group.isascii() and group in ("NO", "NR", "IS", "NUM"))


def _is_claimed(found: Candidates, cue: Cue, start: int) -> bool:
    """Whether a nearer cue says that the number is something else."""
    nearer: Set[str] = found.introduced_as(start)
    if nearer == {"identifier"}:
        return False
    return not nearer.isdisjoint(_OTHER_CUES | GOVERNMENT_IDS) and nearer != cue.meanings


def _by_shape(found: Candidates, start: int, end: int) -> Iterator[Span]:
    text = found.text
    for shape in _SHAPES.finditer(text, start, end):
        is_whole = _SHAPES.match(text, shape.start())
        if is_whole and is_whole.end() == shape.end() and shape.lastindex:
            said = found.introduced_as(shape.start())
            is_other = not said.isdisjoint({"other_number", "phone", "calling"})
            if not is_other and _passes(shape[0], [_SHAPED[shape.lastindex - 1]]):
                yield shape.span()


def _by_language(found: Candidates, start: int, end: int) -> Iterator[Span]:
    text = found.text
    if text[start - 1 : start] == "+" or not stands_alone(text, start, end):
        return
    # "My number is" counts as a cue for a phone, but may as well introduce one of these.
    if found.introduced_as(start).isdisjoint((_OTHER_CUES | GOVERNMENT_IDS) - {"phone"}):
        languages = set(found.languages_at(start))
        schemes = [module for module, codes in _BY_LANGUAGE if languages.intersection(codes)]
        if schemes and _passes(text[start:end], schemes):
            yield start, end
