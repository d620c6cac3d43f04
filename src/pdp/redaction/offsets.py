"""Maps offsets between a text and a rewritten copy of it."""

from array import array
from bisect import bisect_right
from collections.abc import Sequence

from pdp.redaction.model import Span


class Offsets:
    """Records the pieces that were replaced, such as `%40` by `@`.

    A span that touches a piece is mapped to a span that holds the whole piece.
    """

    __slots__ = ("_new_ends", "_new_starts", "_old_ends", "_old_starts", "_shift")

    def __init__(self) -> None:
        self._old_starts, self._old_ends = array("q"), array("q")
        self._new_starts, self._new_ends = array("q"), array("q")
        self._shift = 0

    def replace(self, start: int, end: int, new_length: int) -> None:
        """Records one piece, by its span in the original. Call this from left to right."""
        self._old_starts.append(start)
        self._old_ends.append(end)
        self._new_starts.append(start + self._shift)
        self._shift += new_length - (end - start)
        self._new_ends.append(end + self._shift)

    def original_span(self, start: int, end: int) -> Span:
        return _mapped(
            start, end, self._new_starts, self._new_ends, self._old_starts, self._old_ends
        )

    def rewritten_span(self, start: int, end: int) -> Span:
        return _mapped(
            start, end, self._old_starts, self._old_ends, self._new_starts, self._new_ends
        )


def _mapped(
    start: int,
    end: int,
    starts: Sequence[int],
    ends: Sequence[int],
    to_starts: Sequence[int],
    to_ends: Sequence[int],
) -> Span:
    if (piece := bisect_right(starts, start) - 1) >= 0:
        start = to_starts[piece] if start < ends[piece] else to_ends[piece] + start - ends[piece]
    if (piece := bisect_right(starts, end - 1) - 1) >= 0:
        end = to_ends[piece] + max(0, end - ends[piece])
    return start, end
