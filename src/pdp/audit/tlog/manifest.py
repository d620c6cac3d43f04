"""The signed lists of event ids in an export.

An inclusion proof shows that an event is genuine. The manifests show that no event was removed from
the file.
"""

import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Self

from pdp.audit.tlog.notes import from_base64, to_base64
from pdp.base.errors import BadInput
from pdp.base.formats import strict_json

# A checkpoint's first line, its origin, has no space. So a manifest can never pass for one.
_HEADING = "pdp export manifest v1\n"


@dataclass(frozen=True)
class Manifest:
    """Lists the events of one part of an export. In the file, it comes before those events."""

    export: str
    root: str
    filter: dict[str, Any]
    part: int
    last: bool
    ids: str
    erased: str
    """Those of `ids` whose details were removed by a recorded erasure."""

    def text(self) -> str:
        return _HEADING + strict_json.dump_text(asdict(self)) + "\n"

    @classmethod
    def parse(cls, text: str) -> Self:
        """Does not validate `text`. Check its signature first, which proves that we wrote it."""
        if not text.startswith(_HEADING):
            raise BadInput("not a manifest that this release can read")
        return cls(**strict_json.load_stored(text.removeprefix(_HEADING)))


def pack(ids: Iterable[str]) -> str:
    return to_base64(b"".join(uuid.UUID(event_id).bytes for event_id in ids))


def unpack(packed: str) -> list[str]:
    raw = from_base64(packed)
    return [str(uuid.UUID(bytes=raw[at : at + 16])) for at in range(0, len(raw), 16)]
