"""Decodes percent-encoding, HTML entities and backslash escapes, and keeps the way back."""

import html
import json
import re
from urllib.parse import unquote

from pdp.redaction.model import Span
from pdp.redaction.offsets import Offsets

_BACKSLASH = r"\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}|\\u[0-9a-fA-F]{4}"
_JSON_ESCAPE = re.compile(rf"""{_BACKSLASH}|\\["\\/bfnrt]""")
_MORE = "%[89abAB][0-9a-fA-F]"
# One character in UTF-8.
_PERCENT = (
    rf"%(?:[0-7][0-9a-fA-F]|[cdCD][0-9a-fA-F]{_MORE}|[eE][0-9a-fA-F](?:{_MORE}){{2}}"
    rf"|[fF][0-4](?:{_MORE}){{3}})"
)
_ENTITY = r"&(?:\#\d{1,7}|\#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,30});"
_ANY = rf"""{_BACKSLASH}|\\["'\\/nrt]|\\x[0-9a-fA-F]{{2}}|{_PERCENT}|{_ENTITY}"""
_ESCAPE = re.compile(_ANY)
# A form or a query writes a space as `+`. So does a number that was copied out of one.
_WITH_PLUSES = re.compile(
    r"""=[^\s&+=<>"]{1,200}+\+[^\s&<>"]++|(?<!\d)\d{1,6}+(?:\+\d{2,8}+){2,}+"""
)
_SINGLE = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f"}
# As in `%2540` or `&amp;#64;`.
_MAX_LAYERS = 4


class Decoded:
    """A text with its escapes decoded, one layer after another."""

    __slots__ = ("_layers", "text")

    def __init__(self, text: str, layers: list[Offsets]) -> None:
        self.text, self._layers = text, layers

    def original_span(self, start: int, end: int) -> Span:
        for layer in reversed(self._layers):
            start, end = layer.original_span(start, end)
        return start, end

    def decoded_span(self, start: int, end: int) -> Span:
        for layer in self._layers:
            start, end = layer.rewritten_span(start, end)
        return start, end


def decoded(text: str) -> Decoded | None:
    """Decodes whatever looks like an escape. None if nothing does."""
    layers: list[Offsets] = []
    while ("%" in text or "&" in text or "\\" in text or "+" in text) and len(layers) < _MAX_LAYERS:
        new = text
        # A plus that was itself encoded, as `%2B`, is a real plus.
        if not layers and "+" in text:
            new = _WITH_PLUSES.sub(lambda value: value[0].replace("+", " "), text)
        new, offsets = _replaced(new, _ESCAPE)
        if new == text:
            break
        text = new
        layers.append(offsets)
    return Decoded(text, layers) if layers else None


def json_string(written: str) -> Decoded:
    """Decodes what stands between the quotes of a JSON string."""
    if "\\" not in written:
        return Decoded(written, [])
    text, offsets = _replaced(written, _JSON_ESCAPE)
    return Decoded(text, [offsets])


def _replaced(text: str, escapes: re.Pattern[str]) -> tuple[str, Offsets]:
    offsets = Offsets()

    def replace(escape: re.Match[str]) -> str:
        new = _meaning_of(escape[0])
        if new != escape[0]:
            offsets.replace(*escape.span(), len(new))
        return new

    return escapes.sub(replace, text), offsets


def _meaning_of(escape: str) -> str:
    match escape[0]:
        case "%":
            return unquote(escape)
        case "&":
            # `unescape` also reads the start of a name, and would turn `&notes;` into `¬es;`.
            return new if 0 < len(new := html.unescape(escape)) <= 2 else escape
    if escape[1] == "u":
        return str(json.loads(f'"{escape}"'))
    return chr(int(escape[2:], 16)) if escape[1] == "x" else _SINGLE.get(escape[1], escape[1])
