"""Redacts any JSON value, including its keys and numbers, and restores (rehydrates) it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from pdp.base.errors import TooLarge
from pdp.redaction.allow_list import NO_PATHS, Paths
from pdp.redaction.finder import Passage, Recognise, find
from pdp.redaction.model import Mode, PlacedHit, Redacted, ScanOptions
from pdp.redaction.placeholders import NUMBER, NUMBER_IN_JSON, Placeholders
from pdp.redaction.spelling import spelled
from pdp.redaction.structure.labels import UNLABELLED, Labels
from pdp.redaction.structure.trees import leaves

# A key is repeated in the paths of the values below it, so without this cap long keys would make
# the work quadratic.
_LONGEST_PATH = 300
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
    numbered: dict[Passage, int] = {}
    order = [
        numbered.setdefault(passage, len(numbered))
        for passage in _passages(data, Paths.of(wanted.allow_list.paths))
    ]
    found = find(list(numbered), wanted, recognise)
    if mode == "placeholder":
        for text, _, _ in numbered:
            placeholders.reserve(text)
    writer = _Writer((found[n] for n in order), placeholders if mode == "placeholder" else None)
    return Redacted(writer.value(data, ""), list(writer.fields), placeholders.originals)


def rehydrate(data: Any, known: Mapping[str, str]) -> Any:
    """Returns a copy of `data` with each placeholder in `known` replaced by its original."""
    placeholders = Placeholders(known)
    growth = sum(placeholders.growth(text) for text, _, _ in _passages(data, NO_PATHS))
    if growth > _MAX_RESTORED_CHARACTERS:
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

    def __init__(self, found: Iterator[list[PlacedHit]], placeholders: Placeholders | None) -> None:
        """`found` has the hits of each key and value, in the order of `_passages`."""
        self._found = found
        self._placeholders = placeholders
        self.fields: dict[str, None] = {}

    def value(self, value: Any, path: str) -> Any:
        if isinstance(value, dict):
            return self._object(value, path)
        if isinstance(value, list | tuple):
            return [self.value(item, _child_path(path, str(n))) for n, item in enumerate(value)]
        if _text_of(value) is None:
            return value
        hits = next(self._found)
        if isinstance(value, str):
            new = self._text(value, hits)
        elif not hits:
            return value
        elif self._placeholders:
            new = self._placeholders.assign(hits[0][2].label, repr(value), NUMBER)
        else:
            new = hits[0][2].mask
        if new != value:
            self.fields[path] = None
        return new

    def _object(self, value: dict[str, Any], path: str) -> dict[str, Any]:
        keys = _unique_keys({key: self._text(key, next(self._found)) for key in value})
        result = {}
        for key, item in value.items():
            below = _child_path(path, keys[key])
            if keys[key] != key:
                self.fields[below] = None
            result[keys[key]] = self.value(item, below)
        return result

    def _text(self, text: str, hits: list[PlacedHit]) -> str:
        placeholders = self._placeholders
        kept = placeholders.escaped if placeholders else str
        parts, done = [], 0
        masks_in_keys: Counter[tuple[int, str]] = Counter()
        for start, end, kind, setting in hits:
            parts.append(kept(text[done:start]))
            if placeholders:
                suffix = NUMBER_IN_JSON if setting.is_json_number else ""
                new = placeholders.assign(kind.label, text[start:end], suffix)
            else:
                new = kind.mask
                if setting.key_of:
                    # The keys of one object in JSON text must stay distinct too.
                    masks_in_keys[setting.key_of, new] += 1
                    new += f" ({n})" if (n := masks_in_keys[setting.key_of, new]) > 1 else ""
            parts.append(spelled(new, setting))
            done = end
        return "".join([*parts, kept(text[done:])])


def _passages(data: Any, allowed: Paths) -> Iterator[Passage]:
    for value, label, paths, _ in leaves(data, UNLABELLED, allowed, Labels()):
        if (text := _text_of(value)) is not None:
            yield text, label, paths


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
