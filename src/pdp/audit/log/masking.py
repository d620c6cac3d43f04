"""Masks the secrets in every event.

A secret can be the value of a key such as `password`, the value in a name-value pair, or a part of
a string. `text_secrets` explains cues and the budget.
"""

import json
import re
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from pdp.audit.log.text_secrets import MASK, Budget, TextSecrets, mask_spans
from pdp.base.errors import BadInput
from pdp.base.formats import strict_json
from pdp.redaction.credentials import is_placeholder
from pdp.redaction.labelled_secrets import ScanMode
from pdp.settings import MASKED_KEYS

__all__ = ["MASK", "Budget", "configure", "masked", "may_have_secret"]

Path = tuple[str, ...]

_MAX_KEY_LENGTH = 100
_MAX_PATH_LENGTH = 300
_MAX_PATHS = 1000
# JSON inside a string is parsed, and so is JSON inside one of its strings. Any further layer is
# searched as text.
_MAX_JSON_LAYERS = 2
_MAX_DEPTH_IN_STRING = 32
_MAX_PASSES = 3
# These are never masked: the log must say who acted and on whose data, even if an id looks like a
# secret.
_PERSON_ID_PATHS = {("caller",), ("reported_by",), ("actor", "actor_id"), ("context", "owner_id")}
_ID_KEYS = ("id", "Id", "ids", "action", "type", "reason")
# The keys of a pair, as in {"name": "Authorization", "value": "…"}.
_NAME_KEYS = ("name", "key", "header", "field", "param", "parameter", "variable", "label")
_VALUE_KEYS = ("value", "values", "val")
_FIELD_NAME = re.compile(r"(?!.*[a-z]{16})[A-Za-z_. -]*")
# The value decides whether these name a secret: `pwd` is also the working directory.
_AMBIGUOUS_KEYS = ("pwd", "credentials")
_NO_CREDENTIAL = re.compile(r"[/~]|\.\.?(?:[/\\]|$)|[A-Za-z]:[/\\]|(?:include|omit|same-origin)?$")

_STEPS_PER_ITEM = 8
_STEPS_PER_CONTAINER = 15
_BYTES_SKIMMED_PER_STEP = 50
_BYTES_PARSED_PER_STEP = 10
_DEEPEST_FREE_MASK = 4
# Readers of an event need these to stay objects, even when the budget is spent. One with up to
# `_FREE_STRUCTURAL_KEYS` keys is then still walked, and a larger one has all its values masked.
_STRUCTURAL_PATHS = {("actor",), ("resource",), ("actor", "attributes"), ("resource", "attributes")}
_FREE_STRUCTURAL_KEYS = 200

_endings: tuple[str, ...] = ()
_text_secrets: TextSecrets


def _normalized(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def configure(keys: Iterable[str]) -> None:
    """Sets the names of secret keys for the whole process.

    The setting is global because an event can be made anywhere, and no event may skip masking.
    """
    global _endings, _text_secrets
    _endings = tuple(filter(None, map(_normalized, keys)))
    _text_secrets = TextSecrets(_endings, _AMBIGUOUS_KEYS)


def may_have_secret(json_text: str) -> bool:
    """A quick look at one or more JSON texts. False means that `masked` would change nothing."""
    return _text_secrets.has_cue(json_text.encode())


def masked(value: Any, path: str, paths: list[str], budget: Budget | None = None) -> Any:
    """The value with its secrets replaced. Their dotted paths are added to `paths`.

    The value is not changed, and the result shares the parts that hold no secret.
    """
    root = tuple(path.split(".")) if path else ()
    masker = _Masker(root, budget or Budget())
    result = masker.value(value, root, 0)
    found = masker.found
    if len(found) > _MAX_PATHS:
        found = list(dict.fromkeys(below[: len(root) + 1] for below in found))
    if len(found) > _MAX_PATHS and root:
        found = [root]
    paths += dict.fromkeys(map(_dotted, found))
    return result


def _dotted(path: Path) -> str:
    """Joins a path with dots.

    A very long path is cut to that of a parent, or one long key could fill the event.
    """
    fitting = bisect_right(list(accumulate(map(len, path))), _MAX_PATH_LENGTH)
    return ".".join(path[: fitting or 1])[: 2 * _MAX_PATH_LENGTH]


def _has_cue(value: Any) -> bool:
    return _text_secrets.has_cue(strict_json.dump(value))


class _Masker:
    """Masks one value within a budget, and collects the masked paths in `found`.

    A part that has a cue, and that the budget cannot pay to search, is masked whole. A list or an
    object pays in advance for checking each of its items for a cue, so the items without one always
    stay. The result costs less to search than the value did, so masking it again changes nothing.
    """

    def __init__(self, root: Path, budget: Budget) -> None:
        self.found: list[Path] = []
        self._root, self._budget = root, budget

    def value(self, value: Any, path: Path, layer: int) -> Any:
        """Masks any value. `layer` is the number of strings that the value was parsed out of."""
        kind = type(value)
        if kind not in (str, list, dict) or not _text_secrets.has_cue(
            dump := strict_json.dump(value)
        ):
            return value
        result: Any
        if kind is str:
            if not layer and path in _PERSON_ID_PATHS:
                return value
            is_id = bool(path) and path[-1].endswith(_ID_KEYS)
            result = self._text(value, ScanMode.ID if is_id else ScanMode.LOG, layer)
        else:
            skim = _chargeable_size(dump, path) // _BYTES_SKIMMED_PER_STEP
            if self._budget.pay(
                _STEPS_PER_CONTAINER + _steps_for_items(value, self._budget) + skim
            ):
                return (self._object if kind is dict else self._list)(value, path, layer)
            if layer or kind is list or not (path == self._root or path in _STRUCTURAL_PATHS):
                result = MASK
            elif len(value) <= _FREE_STRUCTURAL_KEYS:
                return self._object(value, path, layer)
            else:
                result = _with_all_values_masked(value)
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
            logged_key, is_secret = key, is_secret_pair and key.lower().endswith(_VALUE_KEYS)
            if keys_have_cue and _has_cue(key):
                logged_key = self._text(key, ScanMode.ID, _MAX_JSON_LAYERS)
                is_secret = is_secret or _key_holds_secret(key, item)
            if logged_key != key:
                is_secret = is_secret or _key_holds_secret(logged_key, item)
                # The key itself was masked, so the logged key is not the one that rules read. The
                # whole object is therefore reported as masked.
                self.found.append(path or (logged_key,))
                if logged_key in copy or logged_key in value:
                    logged_key = f"({len(copy) + 1}) {logged_key}"
            if is_secret:
                copy[logged_key] = MASK
                self.found.append((*path, logged_key))
            else:
                copy[logged_key] = self.value(item, (*path, logged_key), layer)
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
        """Masks one argument of a command line, such as the last of `["curl", "-u", "ann:pw"]`.

        The argument is searched together with its command, because flags such as `-u` and `-p` mean
        a password only to some programs.
        """
        is_flag = before.startswith("-") and len(before) < 20
        start = f"{command} {before} " if is_flag else f"{command} "
        if (spans := _text_secrets.spans(start + item, ScanMode.LOG, self._budget)) is None:
            return MASK
        inside = [(a - len(start), b - len(start)) for a, b in spans if a >= len(start)]
        if not inside:
            return item
        # A mask can make the text longer, and so dearer to mask again. That is paid for now.
        return (
            mask_spans(item, inside)
            if self._budget.pay(_STEPS_PER_CONTAINER * len(inside))
            else MASK
        )

    def _text(self, text: str, reading: ScanMode, layer: int) -> str:
        """Masks a string until nothing more is found, so that masking it again changes nothing."""
        if (document := self._json(text, layer)) is not None:
            return document
        for _ in range(_MAX_PASSES):
            if (spans := _text_secrets.spans(text, reading, self._budget)) is None:
                break
            cleaned = mask_spans(text, spans)
            if cleaned == text or not _has_cue(cleaned):
                return cleaned
            if (document := self._json(cleaned, layer)) is not None:
                return document
            text = cleaned
        return MASK

    def _json(self, text: str, layer: int) -> str | None:
        """Masks a string that holds a JSON object or array. Returns None for any other string.

        The result is still JSON, unless the budget runs out and the whole string is masked.
        """
        if layer >= _MAX_JSON_LAYERS or text.lstrip()[:1] not in ("{", "["):
            return None
        raw = text.encode()
        if not self._budget.pay(
            _STEPS_PER_CONTAINER + _chargeable_size(raw, ()) // _BYTES_PARSED_PER_STEP
        ):
            return MASK
        try:
            value = strict_json.parse(raw, _MAX_DEPTH_IN_STRING)
        except BadInput:
            return None
        paths_before = len(self.found)
        copy = self.value(value, (), layer + 1)
        del self.found[paths_before:]  # Only the string's own path is reported.
        if copy == value:
            return text
        separators = (", ", ": ") if '": ' in text or '", ' in text else (",", ":")
        return MASK if copy == MASK else json.dumps(copy, ensure_ascii=False, separators=separators)


def _chargeable_size(dump: bytes, path: Path) -> int:
    """The bytes of JSON that the budget is charged for.

    Masks are free, or a masked value could cost more than the original did. Deeper than
    `_DEEPEST_FREE_MASK` they do count, or a body full of masks could be read for free once for each
    of its levels.
    """
    masks = dump.count(MASK.encode()) if len(path) <= _DEEPEST_FREE_MASK else 0
    return max(0, len(dump) - masks * len(f'"(99999) {MASK}"'))


def _steps_for_items(items: list[Any] | dict[str, Any], budget: Budget) -> int:
    """The cost of checking each item of a list or an object.

    Numbers in a list cost next to nothing. A list with more items than the budget has steps left is
    charged in full, without counting its numbers.
    """
    if type(items) is dict or len(items) > budget.left:
        return len(items) * _STEPS_PER_ITEM
    numbers = sum(map({int, float}.__contains__, map(type, items)))
    return numbers + (len(items) - numbers) * _STEPS_PER_ITEM


def _with_all_values_masked(value: dict[str, Any]) -> dict[str, Any]:
    if _has_cue(list(value)):
        return {f"({n}) {MASK}": MASK for n in range(1, len(value) + 1)}
    return dict.fromkeys(value, MASK)


def _has_secret_ending(name: str) -> bool:
    """Whether the name ends like a secret's: `X-Api-Key` does, and `max_tokens` does not.

    Case and separators are ignored, so `refreshToken` ends in `token`.
    """
    return _normalized(name[-_MAX_KEY_LENGTH:]).endswith(_endings)


def _key_holds_secret(key: str, item: Any) -> bool:
    if _has_secret_ending(key):
        return True
    if not key.lower().endswith(_AMBIGUOUS_KEYS):
        return False
    if type(item) is dict:
        return "pass" in item or "key" in item
    return type(item) is str and not (_NO_CREDENTIAL.match(item) or is_placeholder(item))


def _is_secret_name(name: str, max_spaces: int) -> bool:
    is_name = len(name) <= _MAX_KEY_LENGTH and name.count(" ") <= max_spaces
    return is_name and _has_cue(name) and _has_secret_ending(name)


def _follows_secret_name(items: list[Any], n: int, is_nested: bool) -> bool:
    """Whether `items[n]` is the secret in `["X-Api-Key", "…"]` or `["psql", "--password", "…"]`."""
    item, before = items[n], items[n - 1]
    if before.startswith("-"):
        is_flag = type(item) is str and item.startswith("--")
        takes_value = not (is_flag or "=" in before or before.startswith("--no-"))
        return takes_value and _is_secret_name(before, 0)
    if n % 2 and len(items) % 2 == 0 and _is_secret_name(before, 0) and _is_bare_name(before):
        # `["password", "email"]` is more likely a list of fields, unless it is one pair of many.
        is_field = type(item) is not str or bool(_FIELD_NAME.fullmatch(item.replace(MASK, "")))
        is_field = is_field or before in ("secret", "token")  # Also common as tags and roles.
        return not is_field or (is_nested and len(items) == 2)
    return False


def _is_bare_name(name: str) -> bool:
    """False for `MODE=token` and `/run/secret`, which only end like the name of a secret."""
    return not any(sign in name for sign in "=/:")


configure(MASKED_KEYS)
