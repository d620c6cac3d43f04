"""The link that `pdp serve --dev` prints. It is a file, so that any worker can use it up."""

import secrets
from hashlib import sha256
from pathlib import Path


def _file(folder: Path, code: str) -> Path:
    return folder / sha256(code.encode()).hexdigest()


def create(folder: Path) -> str:
    code = secrets.token_urlsafe(24)
    _file(folder, code).touch()
    return code


def use_up(folder: Path, code: str) -> bool:
    try:
        _file(folder, code).unlink()
    except FileNotFoundError:
        return False
    return True
