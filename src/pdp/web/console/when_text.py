"""Shows a `when` as HTML, as it was typed, and finds the part of it to highlight."""

import re
from itertools import takewhile

from markupsafe import Markup

_PLACE = re.compile(r"line (\d+), column (\d+):")
_WORD = re.compile(r"\w+|[<>=!&|]+|.", re.DOTALL)


def author_text(when: str, mark: dict[str, int] | None = None) -> Markup:
    """A rule's `when`, with its line breaks, and with the part that `mark` gives highlighted."""
    start, end = (mark["start"], mark["end"]) if mark else (0, 0)
    marked = Markup("<mark>{}</mark>").format(when[start:end]) if mark else ""
    return Markup('<code class="when">{}{}{}</code>').format(
        when[:start], marked, when[end:].rstrip()
    )


def place_of(fault: str | None, text: str) -> dict[str, int] | None:
    """A mark on the word that an error's line and column point to, if it has them."""
    if not (place := _PLACE.match(fault or "")):
        return None
    lines_before = text.split("\n")[: int(place[1]) - 1]
    start = sum(len(line) + 1 for line in lines_before) + int(place[2]) - 1
    word = _WORD.match(text, start)
    return {"start": start, "end": word.end()} if word else None


def difference_from(text: str, other: str | None) -> dict[str, int] | None:
    """A mark from the first word of `text` that differs from `other` to the last, if any does."""
    if other is None:
        return None
    ours, theirs = _WORD.findall(text), _WORD.findall(other)
    same = len(list(takewhile(_are_equal, zip(ours, theirs, strict=False))))
    tails = zip(reversed(ours[same:]), reversed(theirs[same:]), strict=False)
    start = len("".join(ours[:same]))
    end = len(text) - sum(len(word) for word, _ in takewhile(_are_equal, tails))
    return {"start": start, "end": end} if start < end else None


def _are_equal(pair: tuple[str, str]) -> bool:
    return pair[0] == pair[1]
