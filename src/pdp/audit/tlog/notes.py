"""Signed notes and checkpoints, in the C2SP formats that other transparency tools read."""

import base64
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from pdp.base.errors import BadInput

_ED25519 = b"\1"
_SIGNATURE = re.compile(r"\u2014 (\S+) (\S+)")
_MAX_SIGNATURES = 100
_ORIGIN_PREFIX = "pdp/"


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def from_base64(text: object) -> bytes:
    if isinstance(text, str):
        with suppress(ValueError):
            return base64.b64decode(text, validate=True)
    raise BadInput("a value is not base64")


def origin_of(workspace: str) -> str:
    """The name of a workspace's log, and of the keys that sign for it."""
    return _ORIGIN_PREFIX + workspace


@dataclass(frozen=True)
class VerifierKey:
    """A named Ed25519 public key. Its text form is `NAME+ID+KEY`."""

    name: str
    public: bytes

    @property
    def id(self) -> bytes:
        return sha256(self.name.encode() + b"\n" + _ED25519 + self.public).digest()[:4]

    def __str__(self) -> str:
        return f"{self.name}+{self.id.hex()}+{to_base64(_ED25519 + self.public)}"

    @classmethod
    def parse(cls, text: str) -> Self:
        with suppress(ValueError, BadInput):
            name, key_id, encoded = text.strip().split("+", 2)
            typed = from_base64(encoded)
            key = cls(name, typed[1:])
            if typed[:1] == _ED25519 and len(key.public) == 32 and key.id.hex() == key_id.lower():
                return key
        raise BadInput("not a verifier key, which reads NAME+ID+KEY; see `pdp audit keys`")


def sign(text: str, name: str, private: Ed25519PrivateKey) -> str:
    """Returns `text` as a signed note. `text` must end with a line break."""
    key = VerifierKey(name, private.public_key().public_bytes_raw())
    return f"{text}\n\u2014 {name} {to_base64(key.id + private.sign(text.encode()))}\n"


@dataclass(frozen=True)
class Note:
    """A text and its signatures, each with the name of its key."""

    text: str
    signatures: tuple[tuple[str, bytes], ...]

    @classmethod
    def parse(cls, note: str) -> Self:
        # A saved note may have passed through an editor or an email, which can add a byte order
        # mark, CRLF or outer white space. None of those is part of what was signed.
        note = note.removeprefix("\ufeff").replace("\r\n", "\n").strip()
        text, gap, block = note.rpartition("\n\n")
        lines = [_SIGNATURE.fullmatch(line) for line in block.split("\n")[: _MAX_SIGNATURES + 1]]
        if not gap or not all(lines) or len(lines) > _MAX_SIGNATURES:
            raise BadInput(
                "not a signed note: its text, an empty line and a signature are expected"
            )
        return cls(text + "\n", tuple((m[1], from_base64(m[2])) for m in lines if m))

    def is_signed_by(self, keys: Iterable[VerifierKey]) -> bool:
        message = self.text.encode(errors="replace")
        for key in keys:
            for name, signature in self.signatures:
                if (name, signature[:4]) == (key.name, key.id):
                    with suppress(InvalidSignature):
                        Ed25519PublicKey.from_public_bytes(key.public).verify(
                            signature[4:], message
                        )
                        return True
        return False


def checkpoint_text(origin: str, size: int, root: bytes) -> str:
    return f"{origin}\n{size}\n{to_base64(root)}\n"


@dataclass(frozen=True)
class Checkpoint:
    """A signed note that gives a log's name (its origin), its size and its root hash."""

    origin: str
    size: int
    root: bytes
    note: Note

    @classmethod
    def parse(cls, signed: str) -> Self:
        note = Note.parse(signed)
        origin, size, root, *_ = (*note.text.split("\n"), "", "")
        if origin and re.fullmatch(r"0|[1-9][0-9]{0,17}", size) and len(from_base64(root)) == 32:
            return cls(origin, int(size), from_base64(root), note)
        raise BadInput("not a checkpoint: its lines must be an origin, a size and a root hash")

    @property
    def workspace(self) -> str:
        return self.origin.removeprefix(_ORIGIN_PREFIX)

    def is_signed_by(self, keys: Iterable[VerifierKey]) -> bool:
        """Whether one of the keys signed it. Only a key that is named after this log counts.

        The name matters because the same private key signs for every workspace.
        """
        return self.note.is_signed_by(key for key in keys if key.name == self.origin)
