"""The types of redaction: the options of a scan, and its results."""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Literal, NamedTuple

BUILT_IN = (
    *("email", "phone", "card", "iban", "ssn", "ip", "secret", "address"),
    *("birth_date", "government_id", "name"),
)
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
class AllowList:
    """What is never redacted: these values wherever they stand, and all that is at these paths."""

    values: tuple[str, ...] = ()
    paths: tuple[str, ...] = ()


@dataclass(frozen=True)
class ScanOptions:
    """What a scan looks for.

    `detectors=None` means every installed detector. `names` are found whichever detectors run.
    """

    detectors: tuple[str, ...] | None = None
    patterns: tuple[Pattern, ...] = ()
    names: tuple[str, ...] = ()
    allow_list: AllowList = AllowList()


@dataclass(slots=True)
class Finding:
    """`type` is a detector's name or a pattern's id. Offsets count the original's code points."""

    type: str
    start: int
    end: int


@dataclass(frozen=True)
class Redacted:
    """Redacted data, the paths of the fields that changed, and each placeholder's original."""

    data: Any
    fields: list[str]
    placeholders: dict[str, str]


@dataclass(frozen=True)
class Kind:
    """How to replace the findings of one detector or pattern.

    `mask` is the text for mask mode, and `label` is the `EMAIL` in the placeholder `[EMAIL_1]`.
    Where findings overlap, the kind with the lowest `rank` is used.
    """

    rank: int
    type: str
    mask: str
    label: str


class Setting(NamedTuple):
    """Where a finding stands in its text. That decides how its replacement must be written."""

    json_layers: int = 0
    """How many JSON strings enclose it, inside the text."""
    is_json_number: bool = False
    key_of: int = 0
    """For a key of a JSON object in the text, a number that stands for the object."""
    in_url: Literal["", "host", "rest"] = ""


IN_PROSE = Setting()
Hit = tuple[int, int, Kind]
PlacedHit = tuple[int, int, Kind, Setting]

# Most certain first: roughly, detectors that verify a checksum, then those that match a format,
# then those that guess.
_BY_CERTAINTY = (
    *("secret", "iban", "card", "email", "ssn", "government_id", "birth_date", "ip", "phone"),
    *("address", "person", "name", "location"),
)
KINDS = {
    name: Kind(rank, name, f"[{name.upper()}_REDACTED]", name.upper())
    for rank, name in enumerate(_BY_CERTAINTY)
}


_START = itemgetter(0)


def merged(hits: Iterable[Hit]) -> list[Hit]:
    """Sorts hits and joins those that overlap, so that no fragment of either stays unredacted."""
    result: list[Hit] = []
    for start, end, kind in sorted(hits, key=_START):
        if result and start < result[-1][1]:
            first, last, other = result[-1]
            result[-1] = (first, max(last, end), kind if kind.rank < other.rank else other)
        else:
            result.append((start, end, kind))
    return result
