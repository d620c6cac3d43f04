"""Keeps secrets out of every event: under keys such as `password`, in pairs, and inside strings."""

import json
import re
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from pdp.audit.log.masked_text import MASK, Budget, TextSecrets, without
from pdp.base.errors import BadInput
from pdp.base.formats import strict_json
from pdp.redaction.credentials import is_placeholder
from pdp.redaction.labelled_secrets import Reading
from pdp.settings import MASKED_KEYS

__all__ = ["MASK", "Budget", "configure", "masked", "may_have_secret"]

Path = tuple[str, ...]

_LONGEST_KEY = 100
_LONGEST_PATH = 300
_MOST_PATHS = 1000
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
# The value decides whether these name a secret: `pwd` is also the working directory.
_DOUBTFUL_KEYS = ("pwd", "credentials")
_NO_CREDENTIAL = re.compile(r"[/~]|\.\.?(?:[/\\]|$)|[A-Za-z]:[/\\]|(?:include|omit|same-origin)?$")

_STEPS_PER_ITEM = 8
_STEPS_PER_CONTAINER = 15
_BYTES_SKIMMED_PER_STEP = 50
_BYTES_PARSED_PER_STEP = 10
_DEEPEST_FREE_MASK = 4
# Readers of an event need these to stay objects, even when the budget is spent.
_FRAMES = {("actor",), ("resource",), ("actor", "attributes"), ("resource", "attributes")}
_KEYS_FREE_IN_FRAME = 200

_endings: tuple[str, ...] = ()
_in_text: TextSecrets


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def configure(keys: Iterable[str]) -> None:
    """Once for the process: an event can be made anywhere, and none may skip this."""
    global _endings, _in_text
    _endings = tuple(filter(None, map(_plain, keys)))
    _in_text = TextSecrets(_endings, _DOUBTFUL_KEYS)


def may_have_secret(json_text: str) -> bool:
    """A quick look at one or more JSON texts. False means that `masked` would change nothing."""
    return _in_text.has_cue(json_text.encode())


def masked(value: Any, path: str, paths: list[str], budget: Budget | None = None) -> Any:
    """The value with its secrets replaced. Their dotted paths are added to `paths`.

    The value is not changed, and the result shares the parts that hold no secret.
    """
    root = tuple(path.split(".")) if path else ()
    walk = _Walk(root, budget or Budget())
    result = walk.value(value, root, 0)
    found = walk.found
    if len(found) > _MOST_PATHS:
        found = list(dict.fromkeys(below[: len(root) + 1] for below in found))
    if len(found) > _MOST_PATHS and root:
        found = [root]
    paths += dict.fromkeys(map(_dotted, found))
    return result


def _dotted(path: Path) -> str:
    """A very long path is cut to that of a parent, or one long key could fill the event."""
    fitting = bisect_right(list(accumulate(map(len, path))), _LONGEST_PATH)
    return ".".join(path[: fitting or 1])[: 2 * _LONGEST_PATH]


def _has_cue(value: Any) -> bool:
    return _in_text.has_cue(strict_json.dump(value))


class _Walk:
    """Masks one value within a budget. A part that has a cue and costs too much is masked whole.

    A list or an object pays in advance for the look at each of its items, so the items without a
    cue always stay. The result costs less than the value did, so masking it again changes nothing.
    """

    def __init__(self, root: Path, budget: Budget) -> None:
        self.found: list[Path] = []
        self._root, self._budget = root, budget

    def value(self, value: Any, path: Path, layer: int) -> Any:
        """`layer` is the number of strings that the value was parsed out of."""
        kind = type(value)
        if kind not in (str, list, dict) or not _in_text.has_cue(dump := strict_json.dump(value)):
            return value
        result: Any
        if kind is str:
            if not layer and path in _PEOPLE:
                return value
            is_id = bool(path) and path[-1].endswith(_ID_KEYS)
            result = self._text(value, Reading.ID if is_id else Reading.LOG, layer)
        else:
            skim = _size(dump, path) // _BYTES_SKIMMED_PER_STEP
            if self._budget.pay(
                _STEPS_PER_CONTAINER + _steps_for_items(value, self._budget) + skim
            ):
                return (self._object if kind is dict else self._list)(value, path, layer)
            if layer or kind is list or not (path == self._root or path in _FRAMES):
                result = MASK
            elif len(value) <= _KEYS_FREE_IN_FRAME:
                return self._object(value, path, layer)
            else:
                result = _emptied(value)
        if result != value:
            self.found.append(path or ("details",))
        return result

    def _object(self, value: dict[str, Any], path: Path, layer: int) -> dict[str, Any]:
        is_secret_pair = any(
            type(name) is str and key.lower().endswith(_NAME_KEYS) and _is_secret_name(name, 2)
            for key, name in value.items()
        )
        keys_have_cue = _has_cue(list(value))
        copy: dict[str, Any] = {}
        for key, item in value.items():
            shown, is_secret = key, is_secret_pair and key.lower().endswith(_VALUE_KEYS)
            if keys_have_cue and _has_cue(key):
                shown = self._text(key, Reading.ID, _MOST_LAYERS)
                is_secret = is_secret or _names_secret(key, item)
            if shown != key:
                is_secret = is_secret or _names_secret(shown, item)
                # Rules read another key than the one that is logged, so the whole object counts.
                self.found.append(path or (shown,))
                if shown in copy or shown in value:
                    shown = f"({len(copy) + 1}) {shown}"
            if is_secret:
                copy[shown] = MASK
                self.found.append((*path, shown))
            else:
                copy[shown] = self.value(item, (*path, shown), layer)
        return copy

    def _list(self, items: list[Any], path: Path, layer: int) -> list[Any]:
        is_nested = bool(path) and path[-1].isdigit()
        command = " ".join(word[-40:] for word in items[:2] if type(word) is str)
        is_command = type(items[0]) is str and _has_cue(command)
        copy = items.copy()
        for n, item in enumerate(items):
            before = items[n - 1] if n else None
            if type(before) is str and item != MASK:
                if _follows_secret_name(items, n, is_nested):
                    copy[n] = MASK
                elif is_command and type(item) is str and "-" in (before[:1], item[:1]):
                    copy[n] = self._argument(command if n > 1 else before[-40:], before, item)
                if copy[n] is not item:
                    self.found.append((*path, str(n)))
            if type(item) in (str, list, dict):
                copy[n] = self.value(copy[n], (*path, str(n)), layer)
        return copy

    def _argument(self, command: str, before: str, item: str) -> str:
        """Flags such as `-u` and `-p` mean a password only to some programs."""
        is_flag = before.startswith("-") and len(before) < 20
        start = f"{command} {before} " if is_flag else f"{command} "
        if (spans := _in_text.spans(start + item, Reading.LOG, self._budget)) is None:
            return MASK
        inside = [(a - len(start), b - len(start)) for a, b in spans if a >= len(start)]
        if not inside:
            return item
        # The longer text will cost a little more when it is masked again.
        return (
            without(item, inside) if self._budget.pay(_STEPS_PER_CONTAINER * len(inside)) else MASK
        )

    def _text(self, text: str, reading: Reading, layer: int) -> str:
        """Masked until nothing more is found, so that masking the result again changes nothing."""
        if (document := self._json(text, layer)) is not None:
            return document
        for _ in range(_MOST_PASSES):
            if (spans := _in_text.spans(text, reading, self._budget)) is None:
                break
            cleaner = without(text, spans)
            if cleaner == text or not _has_cue(cleaner):
                return cleaner
            if (document := self._json(cleaner, layer)) is not None:
                return document
            text = cleaner
        return MASK

    def _json(self, text: str, layer: int) -> str | None:
        """None unless the text is a JSON object or array. It stays one, if the budget allows."""
        if layer >= _MOST_LAYERS or text.lstrip()[:1] not in ("{", "["):
            return None
        raw = text.encode()
        if not self._budget.pay(_STEPS_PER_CONTAINER + _size(raw, ()) // _BYTES_PARSED_PER_STEP):
            return MASK
        try:
            value = strict_json.parse(raw, _DEEPEST_IN_STRING)
        except BadInput:
            return None
        known = len(self.found)
        copy = self.value(value, (), layer + 1)
        del self.found[known:]  # The path of the string stands for them.
        if copy == value:
            return text
        separators = (", ", ": ") if '": ' in text or '", ' in text else (",", ":")
        return MASK if copy == MASK else json.dumps(copy, ensure_ascii=False, separators=separators)


def _size(dump: bytes, path: Path) -> int:
    """Masks are free, or a masked value could cost more than the original did.

    Deep down they do count, or a body full of them could be read once for each of its levels.
    """
    masks = dump.count(MASK.encode()) if len(path) <= _DEEPEST_FREE_MASK else 0
    return max(0, len(dump) - masks * len(f'"(99999) {MASK}"'))


def _steps_for_items(items: list[Any] | dict[str, Any], budget: Budget) -> int:
    """Numbers in a list cost next to nothing. A list that is far too long is not even counted."""
    if type(items) is dict or len(items) > budget.left:
        return len(items) * _STEPS_PER_ITEM
    numbers = sum(map({int, float}.__contains__, map(type, items)))
    return numbers + (len(items) - numbers) * _STEPS_PER_ITEM


def _emptied(value: dict[str, Any]) -> dict[str, Any]:
    if _has_cue(list(value)):
        return {f"({n}) {MASK}": MASK for n in range(1, len(value) + 1)}
    return dict.fromkeys(value, MASK)


def _is_secret(name: str) -> bool:
    """By its ending, so `X-Api-Key` and `refreshToken` are, and `max_tokens` is not."""
    return _plain(name[-_LONGEST_KEY:]).endswith(_endings)


def _names_secret(key: str, item: Any) -> bool:
    if _is_secret(key):
        return True
    if not key.lower().endswith(_DOUBTFUL_KEYS):
        return False
    if type(item) is dict:
        return "pass" in item or "key" in item
    return type(item) is str and not (_NO_CREDENTIAL.match(item) or is_placeholder(item))


def _is_secret_name(name: str, most_spaces: int) -> bool:
    is_name = len(name) <= _LONGEST_KEY and name.count(" ") <= most_spaces
    return is_name and _has_cue(name) and _is_secret(name)


def _follows_secret_name(items: list[Any], n: int, is_nested: bool) -> bool:
    """Whether the item ends `["X-Api-Key", "…"]` or `["psql", "--password", "…"]`."""
    item, before = items[n], items[n - 1]
    if before.startswith("-"):
        is_flag = type(item) is str and item.startswith("--")
        takes_value = not (is_flag or "=" in before or before.startswith("--no-"))
        return takes_value and _is_secret_name(before, 0)
    if n % 2 and len(items) % 2 == 0 and _is_secret_name(before, 0) and _is_bare(before):
        # `["password", "email"]` is more likely a list of fields, unless it is one pair of many.
        is_field = type(item) is not str or bool(_FIELD_NAME.fullmatch(item.replace(MASK, "")))
        is_field = is_field or before in ("secret", "token")  # Also common as tags and roles.
        return not is_field or (is_nested and len(items) == 2)
    return False


def _is_bare(name: str) -> bool:
    """`MODE=token` and `/run/secret` end like a secret's name, and are none."""
    return not any(sign in name for sign in "=/:")


configure(MASKED_KEYS)
