"""Opaque cursors for keyset paging.

A cursor holds the sort key of the last item on a page, so it stays valid when that item is gone.
It is neither secret nor signed, and grants nothing: a query takes its workspace from the caller.
"""

import base64
import uuid
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pdp.base.errors import BadInput
from pdp.base.formats.times import format_moment, parse_moment

# NUL is a safe separator, because no name or stored key can contain one.
_SEPARATOR = "\0"
_CHECKSUM_BYTES = 4


def _integer(text: str) -> int:
    if abs(number := int(text)) >= 2**62:
        raise ValueError("too large for the database")
    return number


_PARSERS: dict[type, Callable[[str], Any]] = {
    str: str,
    int: _integer,
    datetime: parse_moment,
    uuid.UUID: lambda text: str(uuid.UUID(text)),
}


def _encode(content: bytes) -> str:
    """Encodes with a checksum, so that a truncated cursor is not read as another position."""
    checksum = zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)
    return base64.urlsafe_b64encode(checksum + content).decode().rstrip("=")


def _garbled() -> BadInput:
    return BadInput("is garbled; send it exactly as the page before gave it", ("cursor",))


@dataclass(frozen=True)
class Cursors:
    """Writes and reads the cursors of one list."""

    name: str
    key_types: Sequence[type]
    """The type of each part of the list's sort key. A UUID is written and read as its text."""

    def write(self, workspace: str, key: Sequence[Any]) -> str:
        parts = (format_moment(part) if isinstance(part, datetime) else str(part) for part in key)
        return _encode(_SEPARATOR.join((self.name, workspace, *parts)).encode())

    def read(self, workspace: str, cursor: str) -> tuple[Any, ...]:
        try:
            content = base64.urlsafe_b64decode(cursor + "==")[_CHECKSUM_BYTES:]
            name, given_in, *parts = content.decode().split(_SEPARATOR)
        except ValueError:
            raise _garbled() from None
        if _encode(content) != cursor:
            raise _garbled()
        if name != self.name:
            raise BadInput(f"belongs to another list, not to the {self.name}", ("cursor",))
        if given_in != workspace:
            raise BadInput("belongs to another workspace", ("cursor",))
        try:
            return tuple(_PARSERS[t](part) for t, part in zip(self.key_types, parts, strict=True))
        except (ValueError, BadInput):
            raise _garbled() from None
