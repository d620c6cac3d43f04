"""Keeps the values of keys such as `password` out of every event."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from pdp.settings import MASKED_KEYS

MASK = "[MASKED]"
_LONGEST_KEY = 100
_endings: tuple[str, ...] = ()


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def configure(keys: Iterable[str]) -> None:
    """Once for the process: an event can be made anywhere, and none may skip this."""
    global _endings
    _endings = tuple(filter(None, map(_plain, keys)))
    _is_secret.cache_clear()


@lru_cache(maxsize=4096)
def _is_secret(key: str) -> bool:
    """By its ending, so `X-Api-Key` and `refreshToken` are, and `max_tokens` is not."""
    return _plain(key).endswith(_endings)


def has_secret(value: Any) -> bool:
    """Nearly no event has one, so this looks without copying."""
    if type(value) is dict:
        for key, item in value.items():
            if _is_secret(key[-_LONGEST_KEY:]) or (type(item) is not str and has_secret(item)):
                return True
    elif type(value) is list:
        return any(type(item) is not str and has_secret(item) for item in value)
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
        if _is_secret(key[-_LONGEST_KEY:]):
            copy[key] = MASK
            paths.append(below)
        else:
            copy[key] = masked(item, below, paths)
    return copy


configure(MASKED_KEYS)
