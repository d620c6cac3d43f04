"""The one-time sign-in link that `pdp serve --dev` prints.

Its code is stored as a file, so that any worker can consume it, and only once.
"""

import secrets
from hashlib import sha256
from pathlib import Path


def _file(folder: Path, code: str) -> Path:
    return folder / sha256(code.encode()).hexdigest()


def create(folder: Path) -> str:
    code = secrets.token_urlsafe(24)
    _file(folder, code).touch()
    return code


def consume(folder: Path, code: str) -> bool:
    try:
        _file(folder, code).unlink()
    except FileNotFoundError:
        return False
    return True
