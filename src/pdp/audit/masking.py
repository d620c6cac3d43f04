"""Keeps secrets out of every event: under keys such as `password`, in pairs, and inside strings."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from pdp.audit.masked_text import MASK, TextSecrets, without
from pdp.errors import BadInput
from pdp.formats import strict_json
from pdp.redaction.labelled import Reading
from pdp.settings import MASKED_KEYS

__all__ = ["MASK", "configure", "has_secret", "masked", "may_have_secret"]

Path = tuple[str, ...]

_LONGEST_KEY = 100
_LONGEST_PATH = 300
_MOST_REMEMBERED = 4096
# JSON in a string in JSON in a string. Anything deeper is searched as text.
_MOST_LAYERS = 2
_DEEPEST_IN_STRING = 32
_MOST_PASSES = 3
# The log must say who acted and on whose data, whatever their ids look like.
_PEOPLE = {("caller",), ("reported_by",), ("actor", "actor_id"), ("context", "owner_id")}
_ID_KEYS = ("id", "Id", "ids", "action", "type", "reason")
# The keys of a pair, as in {"name": "Authorization", "value": "…"}.
_NAME_KEYS = ("name", "key", "header", "field", "param", "parameter", "variable", "label")
_VALUE_KEYS = ("value", "values", "val")
_FIELD_NAME = re.compile(r"(?!.*[a-z]{16})[A-Za-z_. -]*")

_endings: tuple[str, ...] = ()
_in_text = TextSecrets(())
_harmless: set[str] = set()
"""Keys that neither name a secret nor have one in their own text."""


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def configure(keys: Iterable[str]) -> None:
    """Once for the process: an event can be made anywhere, and none may skip this."""
    global _endings, _in_text
    _endings = tuple(filter(None, map(_plain, keys)))
    _in_text = TextSecrets(_endings)
    _harmless.clear()


def _is_secret(name: str) -> bool:
    """By its ending, so `X-Api-Key` and `refreshToken` are, and `max_tokens` is not."""
    return name not in _harmless and _plain(name[-_LONGEST_KEY:]).endswith(_endings)


def _is_harmless(key: str) -> bool:
    if key in _harmless:
        return True
    if _is_secret(key) or _masked_text(key, Reading.ID, _MOST_LAYERS) != key:
        return False
    if len(_harmless) >= _MOST_REMEMBERED:
        _harmless.clear()
    if len(key) <= _LONGEST_KEY:
        _harmless.add(key)
    return True


def may_have_secret(*values: Any) -> bool:
    """Nearly no event has one, so this looks at all strings at once, and copies nothing."""
    pending, texts = list(values), []
    for value in pending:  # It grows as containers are opened.
        if type(value) is str:
            texts.append(value)
        elif type(value) is dict:
            if not _harmless.issuperset(value) and not all(map(_is_harmless, value)):
                return True
            pending += value.values()
        elif type(value) is list:
            pending += value
    return _in_text.may_be_in("\n".join(texts))


def has_secret(*values: Any) -> bool:
    """Whether `masked` would mask anything in them."""
    found: list[Path] = []
    if may_have_secret(*values):
        for value in values:
            _masked(value, ("",), found, 0)
    return bool(found)


def masked(value: Any, path: str, paths: list[str]) -> Any:
    """A copy with the secrets replaced. Their dotted paths are added to `paths`."""
    found: list[Path] = []
    copy = _masked(value, tuple(path.split(".")) if path else (), found, 0)
    paths += dict.fromkeys(map(_dotted, found))
    return copy


def _dotted(path: Path) -> str:
    """A very long path is cut to that of a parent, or one long key could fill the event."""
    while len(path) > 1 and sum(map(len, path)) > _LONGEST_PATH:
        path = path[:-1]
    return ".".join(path)[: 2 * _LONGEST_PATH]


def _masked(value: Any, path: Path, found: list[Path], layer: int) -> Any:
    if type(value) is dict:
        return _masked_object(value, path, found, layer)
    if type(value) is list:
        return _masked_list(value, path, found, layer)
    if type(value) is not str or (not layer and path in _PEOPLE):
        return value
    is_id = bool(path) and path[-1].endswith(_ID_KEYS)
    text = _masked_text(value, Reading.ID if is_id else Reading.LOG, layer)
    if text != value:
        found.append(path)
    return text


def _masked_object(value: dict[str, Any], path: Path, found: list[Path], layer: int) -> Any:
    is_secret_pair = any(
        type(name) is str and key.lower().endswith(_NAME_KEYS) and _is_secret_name(name, 2)
        for key, name in value.items()
    )
    copy: dict[str, Any] = {}
    for key, item in value.items():
        shown, is_secret = key, is_secret_pair and key.lower().endswith(_VALUE_KEYS)
        if not _is_harmless(key):
            shown = _masked_text(key, Reading.ID, _MOST_LAYERS)
            is_secret = is_secret or _is_secret(key) or _is_secret(shown)
        if shown != key:
            # Rules read another key than the one that is logged, so the whole object counts.
            found.append(path or (shown,))
            if shown in copy or shown in value:
                shown = f"({len(copy) + 1}) {shown}"
        if is_secret:
            copy[shown] = MASK
            found.append((*path, shown))
        else:
            copy[shown] = _masked(item, (*path, shown), found, layer)
    return copy


def _is_secret_name(name: str, most_spaces: int) -> bool:
    is_name = len(name) <= _LONGEST_KEY and name.count(" ") <= most_spaces
    return is_name and _in_text.may_be_in(name) and _is_secret(name)


def _masked_list(items: list[Any], path: Path, found: list[Path], layer: int) -> list[Any]:
    copy = []
    for n, item in enumerate(items):
        below = (*path, str(n))
        hidden = _masked_by_neighbour(items, n, is_nested=bool(path) and path[-1].isdigit())
        if hidden is not item:
            found.append(below)
        copy.append(_masked(hidden, below, found, layer))
    return copy


def _masked_by_neighbour(items: list[Any], n: int, is_nested: bool) -> Any:
    """The item itself, unless it ends `["X-Api-Key", "…"]` or `["psql", "--password", "…"]`."""
    item, first, before = items[n], items[0], items[n - 1]
    if not n or type(before) is not str or item == MASK:
        return item
    if before.startswith("-"):
        is_flag = type(item) is str and item.startswith("--")
        if _is_secret_name(before, 0) and "=" not in before:
            return item if is_flag or before.startswith("--no-") else MASK
    elif n % 2 and len(items) % 2 == 0 and _is_secret_name(before, 0) and _is_bare(before):
        # `["password", "email"]` is more likely a list of fields, unless it is one pair of many.
        is_field = type(item) is not str or bool(_FIELD_NAME.fullmatch(item.replace(MASK, "")))
        is_field = is_field or before in ("secret", "token")  # Also common as tags and roles.
        return MASK if not is_field or (is_nested and len(items) == 2) else item
    if type(item) is str and type(first) is str and "-" in (before[:1], item[:1]):
        # Flags such as `-u` and `-p` mean a password only to some programs.
        command = " ".join(word[-40:] for word in items[: min(n, 2)] if type(word) is str)
        start = f"{command} {before} " if before.startswith("-") and len(before) < 20 else ""
        start = start or f"{command} "
        if _in_text.may_be_in(start):
            spans = _in_text.spans(start + item, Reading.LOG)
            if inside := [(a - len(start), b - len(start)) for a, b in spans if a >= len(start)]:
                return without(item, inside)
    return item


def _is_bare(name: str) -> bool:
    """`MODE=token` and `/run/secret` end like a secret's name, and are none."""
    return not any(sign in name for sign in "=/:")


def _masked_text(text: str, reading: Reading, layer: int) -> str:
    """Masked until nothing more is found, so that masking the result again changes nothing."""
    for _ in range(_MOST_PASSES):
        if not _in_text.may_be_in(text):
            return text
        cleaner = _masked_json(text, layer) or without(text, _in_text.spans(text, reading))
        if cleaner == text:
            return text
        text = cleaner
    return MASK


def _masked_json(text: str, layer: int) -> str | None:
    """None unless the text is a JSON object or array. It stays one."""
    if layer < _MOST_LAYERS and text.lstrip()[:1] in ("{", "["):
        with suppress(BadInput, UnicodeError):
            value = strict_json.parse(text.encode(), _DEEPEST_IN_STRING)
            copy = _masked(value, (), [], layer + 1)
            separators = (", ", ": ") if '": ' in text or '", ' in text else (",", ":")
            if copy == value:
                return text
            return json.dumps(copy, ensure_ascii=False, separators=separators)
    return None


configure(MASKED_KEYS)
