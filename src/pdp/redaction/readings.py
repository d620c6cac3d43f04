"""Joins the findings in a text as it is written with those in its decoded form."""

import re
from bisect import bisect_right
from collections.abc import Iterator

from pdp.redaction.decoding import Decoded, decoded
from pdp.redaction.model import KINDS, Hit, Kind, merged
from pdp.redaction.structure.labels import Label

_SECRET = KINDS["secret"]
_ENCODED = re.compile("[%+]")
_NEXT_PARAMETER = re.compile(r"[?&][\w.%-]{1,40}+=|(?<!&)#")


class Readings:
    """A text as it is written and as it reads when decoded. Offsets of `hits` are into `plain`."""

    __slots__ = ("decoded", "hits", "label", "plain", "written", "written_hits")

    def __init__(self, written: str, label: Label) -> None:
        self.written, self.label = written, label
        self.decoded: Decoded | None = decoded(written)
        self.plain = self.decoded.text if self.decoded else written
        self.hits: list[Hit] = []
        self.written_hits: list[Hit] = []

    def all_hits(self) -> list[Hit]:
        """The hits of both readings, with offsets into `written`."""
        if not self.decoded:
            return self.hits
        hits = merged(self._as_written(self.decoded, *hit) for hit in self.hits)
        return hits + list(self._only_as_written(self.decoded, hits))

    def _as_written(self, decoded: Decoded, start: int, end: int, kind: Kind) -> Hit:
        start, end = decoded.original_span(start, end)
        if kind is _SECRET and _ENCODED.search(self.written, max(0, start - 3), start + 20):
            # A secret inside an encoded parameter ends with that parameter.
            following = _NEXT_PARAMETER.search(self.written, start + 1, end + 40)
            end = min(end, following.start()) if following else end
        return start, end, kind

    def _only_as_written(self, decoded: Decoded, others: list[Hit]) -> Iterator[Hit]:
        """What looks like an escape may be none: `LIKE '%2025550132%'`, or `%20` in a password."""
        ends = [end for _, end, _ in others]
        for start, end, kind in self.written_hits:
            first, last = decoded.original_span(*decoded.decoded_span(start, end))
            if (first, last) != (start, end) or "\\n" in self.written[start:end]:
                following = bisect_right(ends, start)
                is_found = following < len(others) and others[following][0] < end
                if is_found or (first < start and self.written[first] != "%"):
                    continue
            yield first, last, kind
