"""IPv4 and IPv6 addresses."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address

from pdp.redaction.candidates import COLONS, LONG_NUMBER, Candidates
from pdp.redaction.model import Span

_V4 = re.compile(r"\d(?<!\d\d)(?<!\d\.\d)\d{0,2}(?:\.\d{1,3}){3}(?!\.?\d)")
_V6 = re.compile(r"(?<![0-9A-Za-z])(?:[0-9A-Fa-f]{0,4}:){2,8}(?:[0-9.]{7,15}|[0-9A-Fa-f]{0,4})")
# Distinguishes an address from source code such as `a::b` and `items[1::2]`.
_PLAUSIBLE_V6 = re.compile(r"^::1$|^(?=.*\d).*[0-9A-Fa-f]{3}|(?:[^:]+:){7}")
# A fingerprint or a hardware address, a mask, and a number before reStructuredText's `::`.
_NOT_V6 = re.compile(r"(?:[0-9A-Fa-f]{2}:){7}[0-9A-Fa-f]{2}|(?i:ffff):.*|\d+::")
_LONGEST_V6 = 45
# Read backwards: `Chrome/`, `numpy==`, `§`, the `1:` of a Debian version, `libfoo-`, `libfoo.so.`.
_BEFORE_VERSION = re.compile(
    r"/[\w.-]{0,40}[A-Z][\w.-]{0,40}+(?![/:])|\ ?=[=<>~!]|\ ?(?:<<|>>)\(|\ ?§|:\d(?![\w.:])"
    r"|[-_.][\w+]{0,40}[A-Za-z]|[A-Za-z]"
)
# `-1ubuntu2`, `+dfsg`, `~rc1`, `b2`, `.post1`, `_amd64`. A range such as `-10.0.0.9` is not one.
_AFTER_VERSION = re.compile(r"[-+~](?!\d+\.\d+\.\d+\.)\w|[A-Za-z_]|\.(?:post|dev|dist|tar|jar|rc)")
_OF_A_STANDARD = re.compile(r"(?:RFC|ECMA|ISO)[ -]?\d{1,5},? \Z")
_PORT_OR_MASK = re.compile(r"[:/]\d")

NEEDS = frozenset({LONG_NUMBER, COLONS})


def find(found: Candidates) -> Iterator[Span]:
    text = found.text
    for start, end in found.long_numbers:
        for match in _V4.finditer(text, start, end) if text.count(".", start, end) > 2 else ():
            if _is_v4(match[0]) and not _is_version(found, *match.span()):
                yield match.span()
    done = 0
    for at in found.colons:
        if at >= done:
            for match in _V6.finditer(text, max(done, at - _LONGEST_V6), at + _LONGEST_V6 + 8):
                if match.start() > at:
                    break
                done = match.end()
                if not text[done : done + 1].isalnum():
                    yield from _v6(match[0].rstrip("."), match.start())


def _is_v4(written: str) -> bool:
    """Whether it is a host's address. `0.0.0.0` and masks such as `255.255.255.0` are nobody's."""
    parts = [int(part) for part in written.split(".")]
    return max(parts) < 256 and 0 < parts[0] < 255


def _is_version(found: Candidates, start: int, end: int) -> bool:
    text = found.text
    if "version" in found.introduced_as(start) or _OF_A_STANDARD.search(text, start - 12, start):
        return True
    backwards = text[max(0, start - 50) : start][::-1]
    if not (_BEFORE_VERSION.match(backwards) or _AFTER_VERSION.match(text, end)):
        return False
    # The names of hosts and files hold addresses too: `ip-10.0.0.7`, `203.0.113.9_access.log`.
    parts = [int(part) for part in text[start:end].split(".")]
    is_private = IPv4Address(bytes(parts)).is_private
    is_random = not backwards.startswith("/") and parts[0] > 30 and sum(p > 30 for p in parts) > 2
    is_named = backwards.lower().lstrip("-_").startswith("pi")
    return not (is_private or is_random or is_named or _PORT_OR_MASK.match(text, end))


def _v6(written: str, start: int) -> Iterator[Span]:
    # A colon or a port may follow the address, so also try it without its last part.
    for address in (written, written.rpartition(":")[0]):
        try:
            IPv6Address(address)
        except ValueError:
            continue
        if _PLAUSIBLE_V6.search(address) and not _NOT_V6.fullmatch(address):
            yield start, start + len(address)
        return
