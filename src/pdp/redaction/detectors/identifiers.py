"""Tells when digits are only a piece of something that a program made, such as a UUID."""

import re

_HEX = re.compile(
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<![0-9a-f])(?=[0-9]*+[a-f])[0-9a-f]{24,}",
    re.IGNORECASE,
)
_IN_A_HASH = frozenset("0123456789abcdefABCDEF-")
_JOINED_BEFORE = re.compile(r"(?:(?<=[A-Za-z_])|(?<=[A-Za-z0-9_][-.])|(?<=\d:))")
_JOINED_AFTER = re.compile(r"(?!(?:x|ext)\.? ?\d)[A-Za-z_]|[-:][0-9]|-[A-Za-z]{0,8}+\d")


def in_hash(text: str, start: int, end: int) -> bool:
    """Whether the digits are part of a UUID or a hash."""
    if text[start - 1 : start] not in _IN_A_HASH and text[end : end + 1] not in _IN_A_HASH:
        return False
    near = _HEX.finditer(text, max(0, start - 36), end + 36)
    return any(match.start() <= start and end <= match.end() for match in near)


def is_joined(text: str, start: int, end: int) -> bool:
    """Whether the digits are part of a longer word, as in `blk_-160899` or `INV-2024-0042`."""
    if text[start - 1 : start] == ",":
        # The comma of an amount joins, and the comma of a list does not.
        is_amount = start > 1 and text[start - 2].isdigit() and text[start + 3] not in "-0123456789"
        return is_amount or _JOINED_AFTER.match(text, end) is not None
    return bool(_JOINED_BEFORE.match(text, start) or _JOINED_AFTER.match(text, end))


def stands_alone(text: str, start: int, end: int) -> bool:
    """Whether the digits are a word of a sentence or a whole value, and not in a path or URL."""
    before, after = text[start - 1 : start], text[end : end + 1]
    in_path = before in ("/", "#", "-", ".", ":", "\\", "$", "@", "*") or after in ("/", "%", "*")
    has_suffix = after == "." and text[end + 1 : end + 2].isalnum()
    return not (in_path or has_suffix or is_joined(text, start, end))
