"""Prepares a text for the name model, and joins the tokens that it tags into whole names."""

import re
from collections.abc import Iterator

from pdp.redaction.folding import UNSPACED, Folded, readable, unmixed

# A tagged token: its start, end and type, and whether the model thinks that it begins a name.
Token = tuple[int, int, str, bool]

# Our own masks, which a second scan must not take for names.
_MASK = re.compile(r"\[(?:[A-Z_]{1,40}_(?:REDACTED|\d{1,9})|REDACTED|DATE|NUMBER)\]")
_LETTERS = re.compile(rf"(?:[^\W\d_{UNSPACED}]|[\u0300-\u036f]){{0,40}}")
_WITHIN_A_NAME = re.compile(r"[-']|\.? ?| [A-Z]\.? ")
_LETTER = re.compile(r"[^\W\d_]")
_LINE_END = re.compile(r"(?<=\w)[\r\n\t]")
_WORD = re.compile(r"[^\W\d_]+")
_COMMON_WORDS = frozenset(
    _WORD.findall(
        """a about after all also am an and any are as ask at be because been before but by call
        called can could did do does for from get go got had has have he hello her here hi him his
        how if in is it its just know let like ll m me meet met my name need no not now of on or our
        out please re s said say see send she should so some t tell than thanks that the their them
        then there they this to today told tomorrow up us ve want was we were what when where which
        who why will with would yes yesterday you your"""
    )
)


def views(text: str) -> Iterator[tuple[str, Folded]]:
    """Yields each version of the text for the model to read, with its map back to the original."""
    if not _LETTER.search(text):
        return
    folded = Folded(text, readable)
    view = _MASK.sub(lambda mask: " " * len(mask[0]), unmixed(folded.text))
    # A tokeniser drops line breaks, which would run a letterhead's name into the line below it.
    view = _LINE_END.sub(",", view)
    yield view, folded
    # The model relies on capitals, so a text in a single case is read again with guessed capitals.
    if (view.islower() or view.isupper()) and " " in view.strip():
        yield _WORD.sub(_recased, view), folded


def _recased(match: re.Match[str]) -> str:
    word = match[0].lower() if match[0].lower() in _COMMON_WORDS else match[0].capitalize()
    return word if len(word) == len(match[0]) else match[0]


def entities(text: str, tokens: list[Token]) -> list[tuple[str, int, int]]:
    """Joins tagged tokens into whole names. Returns the type, start and end of each."""
    found: list[tuple[str, int, int]] = []
    for kind in sorted({token[2] for token in tokens}):
        spans: list[tuple[int, int]] = []
        for start, end, _, begins in sorted(token for token in tokens if token[2] == kind):
            if not _LETTER.search(text, start, end):
                continue
            # The model tags pieces of words. Extend each to the whole word: half a name is a leak.
            start -= _count_letters(text[max(0, start - 40) : start][::-1], 0)
            end += _count_letters(text, end)
            if spans and _continues(text, spans[-1], start, begins):
                spans[-1] = (spans[-1][0], max(end, spans[-1][1]))
            else:
                spans.append((start, end))
        found += [(kind, start, end) for start, end in spans]
    return found


def _count_letters(text: str, at: int) -> int:
    match = _LETTERS.match(text, at)
    return len(match[0]) if match else 0


def _continues(text: str, last: tuple[int, int], start: int, begins: bool) -> bool:
    if start <= last[1]:
        return True
    gap = text[last[1] : min(start, last[1] + 5)]
    # A full stop before a new name ends a sentence, not an initial.
    return bool(_WITHIN_A_NAME.fullmatch(gap)) and not (begins and gap[0] == ".")
