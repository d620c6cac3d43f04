"""The signing key file: the current private key, then the public keys that it replaced."""

import fcntl
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from pdp.audit.tlog import notes
from pdp.audit.tlog.notes import VerifierKey, origin_of
from pdp.base.errors import BadInput, SetupError
from pdp.base.formats import text
from pdp.settings import Settings, data_dir

_BLOCK = re.compile(r"-----BEGIN ([A-Z ]+)-----.*?-----END \1-----", re.S)


@dataclass(frozen=True)
class Keys:
    private: Ed25519PrivateKey
    trusted: tuple[bytes, ...]
    """Public keys, the current one first."""

    def verifiers(self, workspace: str) -> list[VerifierKey]:
        return [VerifierKey(origin_of(workspace), public) for public in self.trusted]

    def sign(self, workspace: str, message: str) -> str:
        return notes.sign(message, origin_of(workspace), self.private)


class KeyFile:
    """Loads the keys, and reloads them when the file changes, so a rotation needs no restart."""

    def __init__(self, settings: Settings, *, create: bool = True) -> None:
        self.path = settings.signing_key_file or (
            data_dir.resolve(settings.data_dir) / "signing-key.pem"
        )
        if not create and _is_absent(self.path):
            raise SetupError(
                f"there is no key at {self.path}; give the service's own --data-dir or "
                "PDP_SIGNING_KEY_FILE"
            )
        if _is_absent(self.path.parent):
            raise SetupError(f"PDP_SIGNING_KEY_FILE: there is no folder {self.path.parent}")
        self._content = data_dir.private_file(self.path, lambda: _file_with_new_key(()))
        self._keys = _parse(self._content, self.path)

    def keys(self) -> Keys:
        try:
            content = self.path.read_bytes()
        except OSError as error:
            raise SetupError(f"cannot read {self.path}: {error.strerror}") from None
        if content != self._content:
            self._keys, self._content = _parse(content, self.path), content
        return self._keys

    def rotate(self, also_trust: Sequence[bytes] = ()) -> None:
        """Switches to a new key. The old private key is dropped, but its signatures stay valid."""
        path = self.path.resolve()
        try:
            with path.with_name(f".{path.name}.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                retired = dict.fromkeys((*self.keys().trusted, *also_trust))
                data_dir.replace_private_file(path, _file_with_new_key(list(retired)))
        except OSError as error:
            raise SetupError(f"cannot rewrite {path}: {error.strerror}") from None


def _is_absent(path: Path) -> bool:
    """Whether the path does not exist. False if we may not look: reading it will then say why."""
    try:
        return not path.exists()
    except OSError:
        return False


def _file_with_new_key(retired: Sequence[bytes]) -> bytes:
    private = Ed25519PrivateKey.generate().private_bytes(
        pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption()
    )
    return private + b"".join(
        Ed25519PublicKey.from_public_bytes(public).public_bytes(
            pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo
        )
        for public in retired
    )


def _parse(content: bytes, path: Path) -> Keys:
    try:
        loaded = [
            pem.load_pem_public_key(block[0].encode())
            if block[1] == "PUBLIC KEY"
            else pem.load_pem_private_key(block[0].encode(), None)
            for block in _BLOCK.finditer(text.decode(content))
        ]
    except (ValueError, TypeError, UnsupportedAlgorithm, BadInput):
        loaded = []
    publics = [key.public_key() if isinstance(key, Ed25519PrivateKey) else key for key in loaded]
    trusted = tuple(key.public_bytes_raw() for key in publics if isinstance(key, Ed25519PublicKey))
    if not loaded or not isinstance(loaded[0], Ed25519PrivateKey) or len(trusted) != len(loaded):
        raise SetupError(f"{path} must hold Ed25519 keys in PEM, an unencrypted private one first")
    return Keys(loaded[0], trusted)
