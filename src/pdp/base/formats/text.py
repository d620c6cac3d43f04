"""Decodes a file's bytes, in whichever Unicode encoding an editor saved it."""

import codecs
import re

from pdp.base.errors import BadInput

LINE_BREAK = re.compile(r"\r\n?|\n")
SURROGATE = re.compile("[\ud800-\udfff]")
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(data: bytes) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32. Refuses legacy code pages, which cannot be told apart."""
    encoding = encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        name = encoding.removesuffix("-sig").upper()
        raise BadInput(f"line {line} is not valid {name}; save it as UTF-8") from None


def encoding_of(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Our formats begin with an ASCII character. In UTF-16 without a BOM, one of its bytes is zero.
    if start[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if start[1:2] == b"\0" else "utf-8"
