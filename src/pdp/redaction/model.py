"""What to look for, and what was found."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

BUILT_IN = ("email", "phone", "card", "iban", "ssn", "ip", "secret", "address")
BY_MODEL = ("person", "location")
DETECTORS = BUILT_IN + BY_MODEL

Mode = Literal["mask", "placeholder"]
Span = tuple[int, int]


@dataclass(frozen=True)
class Pattern:
    """An admin's RE2 expression. The replacement is plain text."""

    id: str
    pattern: str
    replacement: str


@dataclass(frozen=True)
class ScanOptions:
    """`detectors=None` asks for all that are installed. `names` are always found."""

    detectors: tuple[str, ...] | None = None
    patterns: tuple[Pattern, ...] = ()
    names: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Finding:
    """`type` is a detector's name or a pattern's id. Offsets count the original's code points."""

    type: str
    start: int
    end: int


@dataclass(frozen=True)
class Redacted:
    data: Any
    fields: list[str]
    placeholders: dict[str, str]


@dataclass(frozen=True)
class Kind:
    """How one detector's or pattern's findings are written. The lowest rank names an overlap."""

    rank: int
    type: str
    mask: str
    label: str


Hit = tuple[int, int, Kind]

# Checksums first, then shapes, then guesses.
_BY_CERTAINTY = ("secret", "iban", "card", "email", "ssn", "ip", "phone", "address", *BY_MODEL)
KINDS = {
    name: Kind(rank, name, f"[{name.upper()}_REDACTED]", name.upper())
    for rank, name in enumerate(_BY_CERTAINTY)
}


def merged(hits: Iterable[Hit]) -> list[Hit]:
    """In order, with overlaps joined, so that no fragment of either survives."""
    result: list[Hit] = []
    for start, end, kind in sorted(hits, key=lambda hit: hit[0]):
        if result and start < result[-1][1]:
            first, last, other = result[-1]
            result[-1] = (first, max(last, end), kind if kind.rank < other.rank else other)
        else:
            result.append((start, end, kind))
    return result
