"""Preparing a text for a model, and joining the tokens that it tags into whole names."""

import re
from collections.abc import Iterator

from pdp.redaction.folding import UNSPACED, Folded, readable, unmixed

# Its start, end and type, and whether the model thinks that a name begins with it.
Token = tuple[int, int, str, bool]

# Our own masks, which a second scan must not take for names.
_MASK = re.compile(r"\[(?:[A-Z_]{1,40}_(?:REDACTED|\d{1,9})|REDACTED|DATE|NUMBER)\]")
_LETTERS = re.compile(rf"(?:[^\W\d_{UNSPACED}]|[\u0300-\u036f]){{0,40}}")
_WITHIN_A_NAME = re.compile(r"[-']|\.? ?| [A-Z]\.? ")
_LETTER = re.compile(r"[^\W\d_]")
_WORD = re.compile(r"[A-Za-z][^\W\d_]*(?:'[a-z]{1,2}\b)?")


def views(text: str) -> Iterator[tuple[str, Folded]]:
    """What the model should read, and the way back from it."""
    if not _LETTER.search(text):
        return
    folded = Folded(text, readable)
    yield _MASK.sub(lambda mask: " " * len(mask[0]), unmixed(folded.text)), folded


def entities(text: str, tokens: list[Token]) -> list[tuple[str, int, int]]:
    found: list[tuple[str, int, int]] = []
    for kind in sorted({token[2] for token in tokens}):
        spans: list[tuple[int, int]] = []
        for start, end, _, begins in sorted(token for token in tokens if token[2] == kind):
            if not _LETTER.search(text, start, end):
                continue
            # A model tags pieces of words, and half a name is a leak.
            start -= _letters(text[max(0, start - 40) : start][::-1], 0)
            end += _letters(text, end)
            if spans and _continues(text, spans[-1], start, begins):
                spans[-1] = (spans[-1][0], max(end, spans[-1][1]))
            else:
                spans.append((start, end))
        found += [(kind, start, end) for start, end in spans]
    return found


def _letters(text: str, at: int) -> int:
    match = _LETTERS.match(text, at)
    return len(match[0]) if match else 0


def _continues(text: str, last: tuple[int, int], start: int, begins: bool) -> bool:
    if start <= last[1]:
        return True
    gap = text[last[1] : min(start, last[1] + 5)]
    # A full stop before a new name ends a sentence, not an initial.
    return bool(_WITHIN_A_NAME.fullmatch(gap)) and not (begins and gap[0] == ".")
