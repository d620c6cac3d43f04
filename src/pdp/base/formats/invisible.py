"""Shows characters that a reader would not see, or that reorder the text around them.

`run_` + U+202E + `seton_daer` looks like `run_read_notes`. It is shown as `run_\\u202eseton_daer`.
"""

import json
import re
import unicodedata
from collections.abc import Callable

from markupsafe import Markup, escape

# Python calls these printable. They are Unicode's other default-ignorable characters (fillers and
# variation selectors), and the blank Braille cell, the object mark and the blank musical note.
_BLANK = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0\ufffc"
    "\U0001d159\U000e0100-\U000e01ef]"
)
_EMOJI = (
    "[\xa9\xae\u203c\u2049\u2122\u2139\u2194-\u27bf\u2934\u2935\u2b05-\u2b55\u3030\u303d\u3297\u3299"
    "\U0001f000-\U0001faff]"
)
# Arabic, Syriac, the scripts of India and Sri Lanka, and others whose spelling needs joiners.
_JOINING = "[\u0620-\u065f\u066e-\u06d3\u06d5\u0710-\u074a\u0750-\u07ff\u0900-\u0dff\u1000-\u109f]"
_FLAGS = "|".join(
    "".join(chr(0xE0000 + ord(c)) for c in f"{region}\x7f")
    for region in ("gbeng", "gbsct", "gbwls")
)
# The contexts in which an invisible character is part of ordinary writing and changes what is
# drawn. It is not escaped there.
_ORDINARY = (
    f"(?<={_JOINING})[\u200c\u200d](?={_JOINING})",
    f"(?<={_EMOJI})\ufe0f?\u200d(?={_EMOJI})",
    f"(?<={_EMOJI})[\ufe0e\ufe0f]",
    "(?<=[0-9#*])\ufe0f(?=\u20e3)",
    f"(?<=\U0001f3f4)(?:{_FLAGS})",
    "[\u0600-\u0605\u06dd\U0001f300-\U0001faff]",  # Arabic number signs; emoji newer than Python.
    "(?<=[\u3001-\u9fff])\u3000(?=[\u3001-\u9fff])",
    r"(?<=\w)[\xa0\u202f](?=[:;!?»%€])|(?<=\d)[\xa0\u202f](?=\d)|(?<=«)[\xa0\u202f]",
)
_UNUSUAL = re.compile(f"({'|'.join(_ORDINARY)})|[^ -~]")
_LAYOUT = re.compile(r"(\r\n|[\n\t])")


def _is_plain(text: str) -> bool:
    return text.isprintable() and (text.isascii() or not _BLANK.search(text))


def _shown(match: re.Match[str]) -> str:
    return match[0] if match[1] or _is_plain(match[0]) else json.dumps(match[0])[1:-1]


def visible(text: str) -> str:
    """Escapes invisible and reordering characters, tabs and line breaks, as JSON would."""
    return text if _is_plain(text) else _UNUSUAL.sub(_shown, text)


def visible_lines(text: str) -> str:
    """Like `visible`, but keeps tabs and line breaks. For running text."""
    if _is_plain(text.replace("\n", "")):
        return text
    parts = _LAYOUT.split(text)
    parts[::2] = map(visible, parts[::2])
    return "".join(parts)


def visible_in_cells(text: str) -> str:
    """Like `visible`, but keeps control characters and spaces, which are data in a data file."""

    def shown(match: re.Match[str]) -> str:
        is_data = unicodedata.category(match[0][0]) in ("Cc", "Zs", "Zl", "Zp")
        return match[0] if is_data else _shown(match)

    if _is_plain(text.replace("\0", "")):
        return text
    return _UNUSUAL.sub(shown, text)


_TAG = re.compile(r"(<textarea\b[^>]*+>[^<]*+|<[^>]*+>)")
_TEXT_ATTRIBUTE = re.compile(r' (?:aria-label|title|placeholder|alt)="[^"]*+"(?=[\s/>])')
_REFERENCES = {"\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_AS_REFERENCES = str.maketrans(_REFERENCES)


def mark_layout(value: object) -> object:
    """Jinja's `finalize` hook: writes a value's tabs and line breaks as character references.

    `visible_in_html` can then distinguish them from the template's own. A value that is already
    `Markup` is left alone, which is how running text opts out.
    """
    if isinstance(value, str) and not isinstance(value, Markup) and not value.isprintable():
        return Markup(str(escape(value)).translate(_AS_REFERENCES))
    return value


def _unmarked(text: str, spell: Callable[[str], str] = str) -> str:
    for character, reference in _REFERENCES.items():
        text = text.replace(reference, spell(character))
    return text


def visible_in_html(page: str) -> str:
    """Applies `visible` to the text of an HTML page. Links and form fields keep their true values.

    The page must come from an escaping template, so that every `<`, `>` and `"` is markup.
    Of its tabs and line breaks, only those that `mark_layout` wrote are shown.
    """
    if _unmarked(visible_lines(page)) == page:
        return page
    parts = _TAG.split(page)
    parts[::2] = (_unmarked(visible_lines(text), visible) for text in parts[::2])
    parts[1::2] = (
        _unmarked(_TEXT_ATTRIBUTE.sub(lambda attribute: visible(_unmarked(attribute[0])), tag))
        for tag in parts[1::2]
    )
    return "".join(parts)
