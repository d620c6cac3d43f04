"""What JSON would take once parsed, told from its text. `[{},{},…]` grows some thirtyfold."""

from pdp.base.formats import text

_CONTAINER = 4
_PART = 2**20


def is_heavier_than(data: bytes, most: int) -> bool:
    """Each value weighs one, and each list or object four more."""
    if _weight(data) <= most:
        return False
    if text.encoding_of(data) != "utf-8":
        data = text.decode(data).encode()
    # That counted the punctuation inside strings too. Without escapes, each quote opens or closes.
    data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    weight = quotes = 0
    for start in range(0, len(data), _PART):
        pieces = data[start : start + _PART].split(b'"')
        weight += _weight(b"".join(pieces[quotes % 2 :: 2]))
        quotes += len(pieces) - 1
        if weight > most:
            return True
    return False


def _weight(data: bytes) -> int:
    return data.count(b",") + _CONTAINER * (data.count(b"[") + data.count(b"{"))
