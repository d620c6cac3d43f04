"""Finds the secrets inside one string, and replaces only those parts of it."""

import re
import string
from collections.abc import Iterable

from pdp.redaction import credentials
from pdp.redaction.findings import Span
from pdp.redaction.labelled import Labels, Reading

MASK = "[MASKED]"
_IN_TOKENS = (string.ascii_letters + string.digits + "_.+/-").encode()
# A text's shape has `a` for what a token is made of, a space for `:` or a new line, and else `=`.
_SHAPE = bytes(ord("a" if n in _IN_TOKENS else " " if n in b":\n" else "=") for n in range(256))
_OTHER = ord("=")
_SHORTEST_TOKEN = b"a" * 18
_LONG_WORD = re.compile(_SHORTEST_TOKEN + b"a*")
_FOLDED = bytes(range(256)).lower().replace(b"\n", b":")


class TextSecrets:
    def __init__(self, endings: Iterable[str]) -> None:
        """`endings` are those of secret names, in lower case and without separators."""
        # A connection string's password is one whatever the list of keys says.
        names = sorted({*endings, "password"})
        self._labels = Labels("|".join("(?:[ _.-]|%5f|%2d)?".join(name) for name in names))
        self._cue = re.compile(f"{self._labels.cue}|{credentials.CUE}")
        self._name_backwards = re.compile(f":(?:{'|'.join(n[::-1] for n in names)})".encode())

    def may_be_in(self, text: str) -> bool:
        """A quick look at one text, or at many with a line each. It runs for every decision.

        False means that there is no secret in it, and that no line is a secret's name.
        """
        raw = text.encode("utf-8", "replace")
        shape = raw.translate(_SHAPE)
        if _OTHER in shape or "\n-" in text:
            if self._cue.search(text.lower()):
                return True
        # It is only ids and names, as most requests are. A label can then only end a line or
        # stand before a colon, and a search backwards from those is several times quicker.
        elif self._name_backwards.search((raw + b":").translate(_FOLDED, b"_.-")[::-1]):
            return True
        if shape.find(_SHORTEST_TOKEN) < 0:
            return False
        words = (raw[word.start() : word.end()].decode() for word in _LONG_WORD.finditer(shape))
        return any(map(credentials.ISSUED.search, words))

    def spans(self, text: str, reading: Reading) -> list[Span]:
        lower = credentials.lowered(text)
        return [
            *credentials.issued(text),
            *credentials.find(text, lower),
            *self._labels.find(text, lower, reading),
        ]


def without(text: str, spans: Iterable[Span]) -> str:
    """Spans that overlap or touch become one mask."""
    parts: list[str] = []
    done = 0
    for start, end in sorted(spans):
        if start > done or not parts:
            parts += (text[done:start], MASK)
        done = max(done, end)
    return "".join((*parts, text[done:]))
