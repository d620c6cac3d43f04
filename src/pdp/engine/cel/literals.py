"""Reads and writes CEL's literals: numbers, and strings with their escapes. Finds comments."""

import math
import re
from typing import Any

from pdp.base.formats.strict_json import dump_text
from pdp.engine.cel.syntax import Fault

# No alternative can start where another goes on, so an unclosed string fails in linear time.
# Lark drops a backslash that stands before a quote, so each class has its quote first.
STRING = "|".join(
    [
        *(rf"[rR]{q * 3}(?:[^{q}]|{q}(?!{q}{q}))*{q * 3}" for q in "\"'"),
        *(rf"{q * 3}(?:[^{q}\\]|\\[\s\S]|{q}(?!{q}{q}))*{q * 3}" for q in "\"'"),
        *(rf"[rR]{q}[^{q}\r\n]*{q}" for q in "\"'"),
        *(rf"{q}(?:[^{q}\r\n\\]|\\.)*{q}" for q in "\"'"),
    ]
)
NUMBER = r"0x[0-9a-fA-F]+|(?:[0-9]*\.[0-9]+|[0-9]+)(?:[eE][+-]?[0-9]+)?"
COMMENT = r"\/\/[^\r\n]*"
_STRING_OR_COMMENT = re.compile(f"{STRING}|({COMMENT})")
_MOST_DIGITS = 1000
_ESCAPE = re.compile(
    r"\\(?:([abfnrtv\"'\\?`])|([0-3][0-7]{2})|([xX][0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})|)"
)
_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


def read_number(typed: str, offset: int) -> int | float:
    if len(typed) <= _MOST_DIGITS:
        if typed.startswith("0x"):
            return int(typed, 16)
        if typed.isdecimal():
            return int(typed)
        if math.isfinite(number := float(typed)):
            return number
    raise Fault("this number is too large", offset)


def read_string(typed: str, offset: int) -> str:
    is_raw = typed[0] in "rR"
    quotes = 3 if typed.startswith(('"""', "'''"), is_raw) else 1
    inside = typed[is_raw + quotes : -quotes]

    def unescaped(escape: re.Match[str]) -> str:
        simple, octal, hexadecimal = escape.groups()
        at = offset + quotes + escape.start()
        if simple:
            return _CONTROLS.get(simple, simple)
        if not (octal or hexadecimal):
            advice = r'write \\ for a backslash, or put r before the string, as in r"\d+"'
            raise Fault(f"unknown escape; {advice}", at)
        code = int(octal, 8) if octal else int(hexadecimal[1:], 16)
        if code > 0x10FFFF or 0xD800 <= code <= 0xDFFF:
            raise Fault("this escape names no character; type the character itself", at)
        return chr(code)

    return inside if is_raw else _ESCAPE.sub(unescaped, inside)


def has_comment(text: str) -> bool:
    return any(match[1] for match in _STRING_OR_COMMENT.finditer(text))


def as_literal(value: Any) -> str:
    """Writes a JSON scalar or list as CEL, whose literals include JSON's."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_literal, value))}]"
    return dump_text(value)
