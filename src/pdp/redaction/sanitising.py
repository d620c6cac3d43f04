"""Reduces a text to its gist: masks personal data, numbers and dates, and shortens it."""

import re
from collections.abc import Callable, Sequence, Set
from itertools import islice

from pdp.redaction.allow_list import NO_PATHS
from pdp.redaction.decoding import Decoded, decoded
from pdp.redaction.finder import Recognise, find
from pdp.redaction.folding import Folded, readable, unmixed
from pdp.redaction.model import Finding, Hit, Kind, ScanOptions, Span, merged
from pdp.redaction.scripts import LATIN, script_of
from pdp.redaction.structure.labels import UNLABELLED

_DATE = Kind(100, "date", "[DATE]", "DATE")
_NUMBER = Kind(101, "number", "[NUMBER]", "NUMBER")
_UNREAD = Kind(102, "unread", "[REDACTED]", "REDACTED")
# Caps the length where words cannot be counted: in scripts without spaces, or in one endless word.
_CHARACTERS_PER_WORD = 30
# How many characters past the cut are scanned, so that a finding that spans the cut is not missed.
_MARGIN = 400

_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_MONTH = "january|february|april|june|july|august|september|october|november|december"
# These are also ordinary words, so they need a capital or a number beside them.
_AMBIGUOUS_MONTH = "Jan|Feb|Mar|March|Apr|May|Jun|Jul|Aug|Sept?|Oct|Nov|Dec"
_DATES = re.compile(
    rf"""\b(?:
        {_DAY}\ (?:of\ )?(?:{_MONTH}|{_AMBIGUOUS_MONTH})(?:,?\ \d{{4}})?
      | (?:{_MONTH}|{_AMBIGUOUS_MONTH})\.?\ (?:{_DAY}(?:,?\ \d{{4}})?|\d{{4}})
      | {_MONTH} | (?-i:{_AMBIGUOUS_MONTH})(?!\ (?:I|we)\b)
      | (?:mon|tues|wednes|thurs|fri|satur|sun)days?
      | \d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}
    )\b""",
    re.IGNORECASE | re.VERBOSE,
)
_NUMBER_WORD = (
    "two|three|four|five|six|seven|eight|nine|ten|eleven|twelve|zero|dozen"
    "|(?:thir|four|fif|six|seven|eigh|nine)teen(?:th)?|third|fourth|fifth|sixth|seventh|eighth"
    "|(?:twen|thir|for|fif|six|seven|eigh|nine)t(?:y|ieth)|ninth|tenth|eleventh|twelfth"
    "|(?:hundred|thousand|[mb]illion|trillion)s?"
)
_IN_WORDS = re.compile(
    rf"\b(?:one[ -])?(?:{_NUMBER_WORD})(?:[ -](?:{_NUMBER_WORD}|one|first|second)\b)*\b",
    re.IGNORECASE,
)
_TOKEN = re.compile(r"\w+(?:[-.,:/']\w+)*")
_WORD = re.compile(r"\S+")
# An earlier redaction's masks are in Latin letters, and say nothing of the text's own script.
_MASK = re.compile(r"\[[A-Z_]{1,40}_REDACTED\]")
_LETTERS = re.compile(r"(?:[^\W\d_]|[\u0300-\u036f\u0900-\u0eff])+")


def sanitise(
    text: str,
    wanted: ScanOptions,
    max_words: int,
    recognise: Recognise | None = None,
    scripts: Set[str] = LATIN,
) -> str | None:
    """Returns None if most of the text is in a script that is not among the model's `scripts`."""
    text = text.strip()
    words = islice(_WORD.finditer(text, 0, max_words * _CHARACTERS_PER_WORD), max_words)
    cut = max((word.end() for word in words), default=0)
    opening = text[: cut + _MARGIN]
    unread = _unread_words(text[:cut], scripts)
    if unread is None:
        return None

    def in_opening(parts: Sequence[str]) -> list[list[Finding]]:
        """Has the slow model read no more than is kept. The parts are in the text's order."""
        left, read = len(opening), []
        for part in parts:
            read.append(part[: max(0, left)])
            left -= len(part)
        return recognise(read) if recognise else [[] for _ in parts]

    (found,) = find([(text, UNLABELLED, NO_PATHS)], wanted, in_opening)
    hits = [*unread, *(hit[:3] for hit in found)]
    hits += _numbers_and_dates(opening)
    parts, done = [], 0
    for start, end, kind in merged(hit for hit in hits if hit[0] < cut):
        parts += [_plain(text[done:start]).text, kind.mask]
        done = end
    return " ".join("".join([*parts, _plain(text[done:cut]).text]).split()[:max_words])


def _plain(text: str) -> Decoded:
    return decoded(text) or Decoded(text, [])


def _as_read(written: str) -> tuple[str, Callable[[int, int], Span]]:
    """The text without its escapes and disguises, and the way back to its written offsets."""
    plain = _plain(written)
    folded = Folded(plain.text, readable)
    return unmixed(folded.text), lambda *span: plain.original_span(*folded.original_span(*span))


def _numbers_and_dates(written: str) -> list[Hit]:
    text, written_span = _as_read(written)
    found = [(match, _DATE) for match in _DATES.finditer(text)]
    found += [(match, _NUMBER) for match in _IN_WORDS.finditer(text)]
    found += [(word, _NUMBER) for word in _TOKEN.finditer(text) if any(map(str.isnumeric, word[0]))]
    return [(*written_span(*match.span()), kind) for match, kind in found]


def _unread_words(written: str, scripts: Set[str]) -> list[Hit] | None:
    """The words in which the model would miss a name. None if they are most of the text."""
    text, written_span = _as_read(written)
    hits: list[Hit] = []
    read = unread = 0
    for word in _LETTERS.finditer(_MASK.sub(lambda mask: " " * len(mask[0]), text)):
        if {script_of(letter) for letter in word[0]} - {None} <= scripts:
            read += len(word[0])
        else:
            unread += len(word[0])
            hits.append((*written_span(*word.span()), _UNREAD))
    return None if unread > read else hits
