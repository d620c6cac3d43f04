"""IPv4 and IPv6 addresses."""

import re
from collections.abc import Iterator
from ipaddress import IPv6Address

from pdp.redaction.detectors.cues import before, cue
from pdp.redaction.model import Span

_V4 = re.compile(r"\d(?<!\d\d)(?<!\d\.\d)\d{0,2}(?:\.\d{1,3}){3}(?!\.?\d)")
_V6 = re.compile(r"(?<![0-9A-Za-z])(?:[0-9A-Fa-f]{0,4}:){2,8}(?:[0-9.]{7,15}|[0-9A-Fa-f]{0,4})")
_VERSION = cue(r"(?:v|ver|version|release|build|section|firmware)[ .:=]{0,3}$")
# Distinguishes an address from source code such as `a::b` and `items[1::2]`.
_PLAUSIBLE_V6 = re.compile(r"^::1$|^(?=.*\d).*[0-9A-Fa-f]{3}|(?:[^:]+:){7}")


def find(text: str, key: str) -> Iterator[Span]:
    for match in _V4.finditer(text):
        if all(int(part) < 256 for part in match[0].split(".")) and not _VERSION.search(
            before(text, match.start(), key)
        ):
            yield match.span()
    if "::" in text or text.count(":") >= 6:
        for match in _V6.finditer(text):
            if not text[match.end() : match.end() + 1].isalnum():
                yield from _v6(match[0].rstrip("."), match.start())


def _v6(written: str, start: int) -> Iterator[Span]:
    # A colon or a port may follow the address, so also try it without its last part.
    for address in (written, written.rpartition(":")[0]):
        try:
            IPv6Address(address)
        except ValueError:
            continue
        if _PLAUSIBLE_V6.search(address):
            yield start, start + len(address)
        return
