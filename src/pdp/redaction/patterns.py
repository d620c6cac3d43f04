"""Matches the RE2 patterns that an admin has defined."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from time import thread_time
from typing import Any

from pdp.engine.conditions.operators.patterns import compile_regex
from pdp.redaction.model import Kind, Pattern, Span

# In UTF-8, these bytes continue a character, and every other byte starts one.
_CONTINUATIONS = bytes(range(0x80, 0xC0))
_LABEL = re.compile(r"\[([A-Z][A-Z0-9_]{0,39}?)(?:_AS_NUMBER)*(?:_REDACTED)?\]")

# The budget of processor time for one pattern on one text. Linear matching stays far below it.
_SECONDS_AT_LEAST = 0.1
_SECONDS_PER_MATCH = 50e-6
_SECONDS_PER_STEP = 50e-9


def prepared(patterns: Sequence[Pattern]) -> list[tuple[Any, Kind]]:
    """Each pattern's compiled expression and its kind. All of them outrank the detectors."""
    return [
        (compiled(pattern.pattern), _kind_of(pattern, rank))
        for rank, pattern in enumerate(patterns, -len(patterns))
    ]


def _kind_of(pattern: Pattern, rank: int) -> Kind:
    named = _LABEL.fullmatch(pattern.replacement)
    label = named[1].replace("AS_NUMBER", "NUMBER") if named else "REDACTED"
    return Kind(rank, pattern.id, pattern.replacement, label)


@lru_cache(maxsize=256)
def compiled(pattern: str) -> Any:
    return compile_regex(pattern, capture=False)


def matches(regex: Any, text: str) -> Iterator[Span]:
    # Match on bytes: given a str, RE2's wrapper encodes it and converts the offsets slowly.
    data = text.encode(errors="surrogatepass")
    if len(data) == len(text):
        yield from _byte_spans(regex, data)
        return
    done = characters = 0
    for start, end in _byte_spans(regex, data):
        characters += _count_characters(data[done:start])
        # \C can match in the middle of a character.
        first = characters - (data[start] in _CONTINUATIONS)
        characters += _count_characters(data[start:end])
        done = end
        yield first, characters


def _count_characters(data: bytes) -> int:
    return len(data.translate(None, _CONTINUATIONS))


def _byte_spans(regex: Any, data: bytes) -> Iterator[Span]:
    """Yields the byte span of each match, within a budget of processor time.

    One search is linear, but `a*b|a` reads to the end of the text for each match, which is
    quadratic in total. RE2 does not report how far it read, so we measure the time. When the budget
    runs out, the rest of the text counts as one match: it is safer to hide too much than too
    little. The longest gap between two measurements is not charged, since it may be a pause of the
    garbage collector.
    """
    deadline, measured_at, longest_gap = None, 0.0, 0.0
    for count, match in enumerate(regex.finditer(data), 1):
        start, end = match.span()
        if start < end:
            yield start, end
        if count % 16:
            continue
        now = thread_time()
        if deadline is None:
            steps = len(data) * regex.programsize
            deadline = now + _SECONDS_AT_LEAST + steps * _SECONDS_PER_STEP
        else:
            longest_gap = max(longest_gap, now - measured_at)
            if now - longest_gap > deadline + count * _SECONDS_PER_MATCH and end < len(data):
                yield end, len(data)
                return
        measured_at = now
