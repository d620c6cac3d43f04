"""Reads the text around a number, for cues: words such as "phone" that say what it is."""

import re

from pdp.redaction.folding import Folded, caseless

_CHARACTERS_BEFORE = 48
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|_")
_HEX = re.compile(
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<![0-9a-f])(?=[0-9]*+[a-f])[0-9a-f]{24,}",
    re.IGNORECASE,
)


def cue(words: str) -> re.Pattern[str]:
    """Compiles cue words, to search the result of `before` or `after`. Write them in lower case."""
    return re.compile(rf"\b(?:{Folded(words, caseless).text})(?![a-z])")


def before(text: str, start: int, key: str) -> str:
    """The words before `start`. Near the start of the text, the JSON key counts as one of them."""
    near = text[max(0, start - _CHARACTERS_BEFORE) : start]
    return words_of(f"{key}: {near}" if key and start < _CHARACTERS_BEFORE else near)


def after(text: str, end: int) -> str:
    return words_of(text[end : end + 20])


def words_of(text: str) -> str:
    """Splits camelCase and snake_case into words, and folds their case and look-alikes."""
    return Folded(_WORD_BREAK.sub(" ", text), caseless).text


def in_identifier(text: str, start: int, end: int) -> bool:
    """Whether the digits are part of a UUID or a hash."""
    near = _HEX.finditer(text, max(0, start - 36), end + 36)
    return any(match.start() <= start and end <= match.end() for match in near)
