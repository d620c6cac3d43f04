"""Keeps the values of keys such as `password` out of every event."""

import re
from collections.abc import Iterable
from typing import Any

from pdp.settings import MASKED_KEYS

MASK = "[MASKED]"
_LONGEST_KEY = 100
_MOST_REMEMBERED = 4096
_endings: tuple[str, ...] = ()
_harmless: set[str] = set()


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def configure(keys: Iterable[str]) -> None:
    """Once for the process: an event can be made anywhere, and none may skip this."""
    global _endings
    _endings = tuple(filter(None, map(_plain, keys)))
    _harmless.clear()


def _is_secret(key: str) -> bool:
    """By its ending, so `X-Api-Key` and `refreshToken` are, and `max_tokens` is not."""
    if key in _harmless:
        return False
    if _plain(key[-_LONGEST_KEY:]).endswith(_endings):
        return True
    if len(_harmless) >= _MOST_REMEMBERED:
        _harmless.clear()
    if len(key) <= _LONGEST_KEY:
        _harmless.add(key)
    return False


def has_secret(*values: Any) -> bool:
    """Nearly no event has one, so this looks without copying."""
    pending = list(values)
    for value in pending:  # It grows as containers are opened.
        if type(value) is dict:
            if not _harmless.issuperset(value) and any(map(_is_secret, value)):
                return True
            pending += value.values()
        elif type(value) is list:
            pending += value
    return False


def masked(value: Any, path: str, paths: list[str]) -> Any:
    """A copy with the secrets replaced. Their dotted paths are added to `paths`."""
    if type(value) is list:
        return [masked(item, f"{path}.{n}", paths) for n, item in enumerate(value)]
    if type(value) is not dict:
        return value
    copy = {}
    for key, item in value.items():
        below = f"{path}.{key}".removeprefix(".")
        if _is_secret(key):
            copy[key] = MASK
            paths.append(below)
        else:
            copy[key] = masked(item, below, paths)
    return copy


configure(MASKED_KEYS)
