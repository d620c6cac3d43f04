"""Ids as applications hold them, and as the service takes them: always as text."""

from typing import Any
from uuid import UUID

Id = str | int | UUID


def as_text(value: Any) -> Any:
    """An integer or a UUID as text. Anything else is left for the service to accept or refuse."""
    return str(value) if isinstance(value, int | UUID) and not isinstance(value, bool) else value


def checked_text(value: Any, name: str) -> str:
    """Like `as_text`, but raises for other types, so that `None` never becomes the id "None"."""
    if not isinstance(text := as_text(value), str):
        raise TypeError(f"{name} must be a string, an integer or a UUID, not {value!r}")
    return text
