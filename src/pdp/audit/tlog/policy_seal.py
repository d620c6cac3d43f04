"""A policy version's seal: a hash that its event holds as the `reason`, which is never erased.

The seal covers what the version wrote, not the whole policy, so an edit costs the same in a policy
of any size. The bytes that are hashed never change: old versions must keep verifying.
"""

import re
from hashlib import sha256
from typing import NamedTuple, Self

DIGEST_SIZE = 32
_TEXT = re.compile(r"sha256:([0-9a-f]{64}):([0-9a-f]{64}):([0-9]{1,18})")


class HistoryRow(NamedTuple):
    """One object as one version wrote it: a row of `policy_history`."""

    version: int
    kind: str
    key: str
    source: str
    body: str | None
    """None for a deletion."""

    def digest(self) -> bytes:
        return _digest(self[:4] if self.body is None else self)


def _digest(fields: tuple[object, ...]) -> bytes:
    # Postgres stores no NUL in a text, so the fields can be split in one way only.
    return sha256("\0".join(map(str, fields)).encode()).digest()


class Seal(NamedTuple):
    content: str
    names: str
    """The hash of which objects were written, without their bodies.

    If this still matches and `content` does not, the tampering is confined to those objects.
    """
    first: int
    """The first version that it covers: its own, unless the versions before it had no seal."""

    def __str__(self) -> str:
        return f"sha256:{self.content}:{self.names}:{self.first}"

    @classmethod
    def parse(cls, reason: str | None) -> Self | None:
        found = _TEXT.fullmatch(reason or "")
        return cls(found[1], found[2], int(found[3])) if found else None


class SealHasher:
    """Computes a seal. Add the written rows in order of version, kind and key."""

    def __init__(self, first: int) -> None:
        self.first = first
        self._content, self._names = sha256(), sha256()

    def add(self, row: HistoryRow) -> bytes:
        """Adds a row to the seal, and returns the row's digest."""
        digest = row.digest()
        self._content.update(digest)
        self._names.update(_digest(row[:3]))
        return digest

    def seal(self) -> Seal:
        return Seal(self._content.hexdigest(), self._names.hexdigest(), self.first)
