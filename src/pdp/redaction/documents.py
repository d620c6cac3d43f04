"""Redacts any JSON value, including its keys and numbers, and restores (rehydrates) it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from pdp.base.errors import TooLarge
from pdp.redaction.finder import Passage, Recognise, find
from pdp.redaction.model import Hit, Mode, Redacted, ScanOptions
from pdp.redaction.placeholders import Placeholders

# A key is repeated in the path and the hint of the values below it, so without these caps long keys
# would make the work quadratic. The hint is the key that detectors see with a value.
_LONGEST_PATH = 300
_LONGEST_HINT = 60
# A placeholder with a long original, repeated many times, could otherwise fill the memory.
_MAX_RESTORED_CHARACTERS = 64 * 2**20


def redact(
    data: Any,
    wanted: ScanOptions,
    mode: Mode,
    known: Mapping[str, str],
    recognise: Recognise | None = None,
) -> Redacted:
    """Returns a copy of `data` with each finding replaced by a mask or a placeholder.

    `known` maps the placeholders of earlier calls to their originals, so that they are reused.
    """
    placeholders = Placeholders(known)
    passages = list(dict.fromkeys(_passages(data)))
    found = dict(zip(passages, find(passages, wanted, recognise), strict=True))
    if mode == "placeholder":
        for text, _ in passages:
            placeholders.reserve(text)
    writer = _Writer(found, placeholders if mode == "placeholder" else None)
    return Redacted(writer.value(data, "", ""), list(writer.fields), placeholders.originals)


def rehydrate(data: Any, known: Mapping[str, str]) -> Any:
    """Returns a copy of `data` with each placeholder in `known` replaced by its original."""
    placeholders = Placeholders(known)
    if sum(placeholders.growth(text) for text, _ in _passages(data)) > _MAX_RESTORED_CHARACTERS:
        raise TooLarge(f"the restored data would be over {_MAX_RESTORED_CHARACTERS} characters")

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            keys = _unique_keys({key: placeholders.restored_text(key) for key in value})
            return {keys[key]: restored(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [restored(item) for item in value]
        return placeholders.restored_value(value) if isinstance(value, str) else value

    return restored(data)


class _Writer:
    """Builds the redacted copy of a JSON value, and collects the changed paths in `fields`."""

    def __init__(self, found: dict[Passage, list[Hit]], placeholders: Placeholders | None) -> None:
        self._found = found
        self._placeholders = placeholders
        self.fields: dict[str, None] = {}

    def value(self, value: Any, hint: str, path: str) -> Any:
        if isinstance(value, dict):
            return self._object(value, path)
        if isinstance(value, list | tuple):
            return [
                self.value(item, hint, _child_path(path, str(n))) for n, item in enumerate(value)
            ]
        if (text := _text_of(value)) is None:
            return value
        hits = self._found[text, hint]
        if isinstance(value, str):
            new = self._text(text, hits)
        elif not hits:
            return value
        elif self._placeholders:
            new = self._placeholders.assign(hits[0][2].label, repr(value), number=True)
        else:
            new = hits[0][2].mask
        if new != value:
            self.fields[path] = None
        return new

    def _object(self, value: dict[str, Any], path: str) -> dict[str, Any]:
        keys = _unique_keys({key: self._text(key, self._found[key, ""]) for key in value})
        result = {}
        for key, item in value.items():
            below = _child_path(path, keys[key])
            if keys[key] != key:
                self.fields[below] = None
            result[keys[key]] = self.value(item, key[-_LONGEST_HINT:], below)
        return result

    def _text(self, text: str, hits: list[Hit]) -> str:
        placeholders = self._placeholders
        kept = placeholders.escaped if placeholders else str
        parts, done = [], 0
        for start, end, kind in hits:
            parts.append(kept(text[done:start]))
            parts.append(
                placeholders.assign(kind.label, text[start:end]) if placeholders else kind.mask
            )
            done = end
        return "".join([*parts, kept(text[done:])])


def _passages(value: Any, hint: str = "") -> Iterator[Passage]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield key, ""
            yield from _passages(item, key[-_LONGEST_HINT:])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _passages(item, hint)
    elif (text := _text_of(value)) is not None:
        yield text, hint


def _text_of(value: Any) -> str | None:
    if value is None or isinstance(value, bool):
        return None
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    return str(value)


def _unique_keys(renamed: dict[str, str]) -> dict[str, str]:
    """Makes redacted keys unique: a second `[EMAIL_REDACTED]` becomes `[EMAIL_REDACTED] (2)`.

    `renamed` maps old keys to new ones. A key that did not change keeps its name.
    """
    taken = {new for old, new in renamed.items() if new == old}
    counts: Counter[str] = Counter()
    for old, new in renamed.items():
        if new != old:
            while renamed[old] in taken:
                counts[new] += 1
                renamed[old] = f"{new} ({counts[new] + 1})"
            taken.add(renamed[old])
    return renamed


def _child_path(path: str, key: str) -> str:
    return (f"{path}.{key}" if path else key)[:_LONGEST_PATH]
