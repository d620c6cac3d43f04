"""Finds an id in text, also where a URL, a JSON string or HTML has encoded it."""

import html
import re
import unicodedata
from collections.abc import Iterator
from urllib.parse import unquote, unquote_plus

from pdp.base.formats.strict_json import dump_text

_ESCAPE = re.compile(r"\\+(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|[nrt]|(/))")
_ENTITY = re.compile(r"&#?\w{1,16};", re.ASCII)
_PREFILTER_CHARACTERS = 48


def decodings(text: str) -> Iterator[str]:
    """Yields the text as it is, and then decoded from each encoding that it seems to use."""
    yield text
    if "\\" in text or "&" in text or not text.isascii():
        text = unicodedata.normalize(
            "NFC",
            _ENTITY.sub(lambda entity: html.unescape(entity[0]), _ESCAPE.sub(_unescaped, text)),
        )
        yield text
    if "%" in text:
        # A URL inside another's query is encoded twice.
        yield unquote(unquote(text))
        yield unquote(unquote_plus(text))


def _unescaped(escape: re.Match[str]) -> str:
    code = escape[1] or escape[2]
    return chr(int(code, 16)) if code else escape[3] or " "


def like_pattern(subject: str) -> str:
    """A `LIKE` pattern, in lower case, of the parts of the id that no encoding changes."""
    return f"%{'%'.join(re.findall('[A-Za-z0-9]+', subject[:_PREFILTER_CHARACTERS])).lower()}%"


def regex_pattern(subject: str) -> str:
    """A Postgres pattern for `~*` that finds the id, encoded or not, in text or stored JSON."""
    return "".join(map(_any_spelling, subject[:_PREFILTER_CHARACTERS]))


def _any_spelling(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    cases = {character, character.lower(), character.upper()}
    forms = cases | {unicodedata.normalize("NFD", case) for case in cases}
    plain = sorted(forms | {dump_text(character)[1:-1], "+" if character == " " else character})
    # In a Postgres pattern, \U and eight hex digits match the character with that code point.
    literals = ["".join(f"\\U{ord(c):08x}" for c in form) for form in plain]
    encoded = (r"(?:%(?:25)?[0-9a-f]{2})+", r"(?:\\+[ux][0-9a-f]{2,4})+", r"\\+/", "&#?[0-9a-z]+;")
    return f"(?:{'|'.join((*literals, *encoded))})"
