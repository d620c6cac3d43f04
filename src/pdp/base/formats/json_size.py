"""Estimates JSON's size in memory without parsing it. `[{},{},…]` grows about thirtyfold."""

from pdp.base.formats import text

_CONTAINER_WEIGHT = 4
_CHUNK_BYTES = 2**20


def is_heavier_than(data: bytes, most: int) -> bool:
    """Whether the JSON weighs over `most`. A value weighs one, and a list or object four more."""
    if _weight(data) <= most:
        return False
    if text.encoding_of(data) != "utf-8":
        data = text.decode(data).encode()
    # The quick count included punctuation inside strings, so count again without the strings. Once
    # the escapes are removed, every quote opens or closes a string.
    data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    weight = quotes = 0
    for start in range(0, len(data), _CHUNK_BYTES):
        pieces = data[start : start + _CHUNK_BYTES].split(b'"')
        weight += _weight(b"".join(pieces[quotes % 2 :: 2]))
        quotes += len(pieces) - 1
        if weight > most:
            return True
    return False


def _weight(data: bytes) -> int:
    return data.count(b",") + _CONTAINER_WEIGHT * (data.count(b"[") + data.count(b"{"))
