"""What the surroundings say about a number."""

import re

from pdp.redaction.folding import Folded, caseless

_REACH = 48
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|_")
_HEX = re.compile(
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<![0-9a-f])(?=[0-9]*+[a-f])[0-9a-f]{24,}",
    re.IGNORECASE,
)


def cue(words: str) -> re.Pattern[str]:
    """An expression for `before` and `after`. It is folded like them, so write it in lower case."""
    return re.compile(rf"\b(?:{Folded(words, caseless).text})(?![a-z])")


def before(text: str, start: int, key: str) -> str:
    near = text[max(0, start - _REACH) : start]
    return words_of(f"{key}: {near}" if key and start < _REACH else near)


def after(text: str, end: int) -> str:
    return words_of(text[end : end + 20])


def words_of(text: str) -> str:
    return Folded(_HUMP.sub(" ", text), caseless).text


def in_identifier(text: str, start: int, end: int) -> bool:
    """Whether the digits are part of a UUID or a hash."""
    near = _HEX.finditer(text, max(0, start - 36), end + 36)
    return any(match.start() <= start and end <= match.end() for match in near)
