"""Decompresses a request's body, with a limit on the size of the output."""

import zlib

from pdp.base.errors import BadInput

_GZIP = 16 + zlib.MAX_WBITS
_WINDOW_BITS = {b"gzip": _GZIP, b"x-gzip": _GZIP, b"deflate": zlib.MAX_WBITS}
_HEADER = ("Content-Encoding",)
# zlib copies the remaining input each time a gzip member ends. These two limits bound that work.
_SLICE_BYTES = 16_384
_MAX_MEMBERS = 10_000


def coding_of(content_encoding: bytes) -> bytes | None:
    """The compression that the header names, or None for a plain body."""
    named = (name.strip() for name in content_encoding.lower().split(b","))
    codings = [name for name in named if name not in (b"", b"identity")]
    if not codings:
        return None
    if len(codings) > 1 or codings[0] not in _WINDOW_BITS:
        raise BadInput("must be one of gzip, deflate, identity", _HEADER)
    return codings[0]


def decompress(body: bytes, coding: bytes, max_bytes: int) -> bytes:
    """Returns at most `max_bytes` of output. A shorter result is whole and passed its checksum."""
    name, bits = coding.decode(), _WINDOW_BITS[coding]
    stream, members, output = zlib.decompressobj(bits), 1, bytearray()
    for start in range(0, len(body), _SLICE_BYTES):
        rest = body[start : start + _SLICE_BYTES]
        while rest:
            if stream.eof:
                # Compressed files that are joined end to end are one body (RFC 1952, 2.2).
                stream, members = zlib.decompressobj(bits), members + 1
                if members > _MAX_MEMBERS:
                    raise BadInput(f"the body has more than {_MAX_MEMBERS} {name} members", _HEADER)
            try:
                output += stream.decompress(rest, max_bytes - len(output))
            except zlib.error:
                raise BadInput(f"the body is not valid {name} data", _HEADER) from None
            if len(output) == max_bytes:
                return bytes(output)
            rest = stream.unused_data
    if not stream.eof:
        raise BadInput(f"the body ends before its {name} data does", _HEADER)
    return bytes(output)
