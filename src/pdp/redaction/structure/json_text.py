"""Splits a text that holds JSON into parts: each key, each value, and the prose around them.

A finding never reaches past its part, so replacing it cannot break the JSON.
"""

import re
from collections.abc import Iterator
from typing import Any

from pdp.redaction.allow_list import EVERYTHING, Paths
from pdp.redaction.decoding import Decoded, json_string
from pdp.redaction.model import IN_PROSE, Setting, Span
from pdp.redaction.structure.labels import UNLABELLED, Label, Labels
from pdp.redaction.structure.trees import Members, leaves

_STRING = r'"(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"'
_WHOLE_STRING = re.compile(rf"[ \t\r\n]*+({_STRING})[ \t\r\n]*+")
# An object may start anywhere. A list must start a line, or `env["PASSWORD"]` would be one.
_OPENING = re.compile(r'\{(?=\s*+")|\[(?=\s*+\{\s*+")|(?:^|(?<=\n))[ \t]*+(\[)')
_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<key>{_STRING})\s*+:
      | (?:(?P<string>{_STRING})|(?P<number>-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][+-]?[0-9]++)?)
          |true|false|null|(?P<close>[\]}}])
        )(?P<ended>\s*+(?:,|(?=[\]}}])))?
      | (?P<open>[\[{{])
    )""",
    re.VERBOSE,
)
# Deeper JSON is read as prose with escapes.
_MAX_LAYERS = 8


class Part:
    """A plain text, and its place in the text that it came from."""

    __slots__ = ("_decoded", "_outer", "_start", "label", "setting", "text")

    def __init__(
        self,
        decoded: Decoded,
        label: Label,
        setting: Setting,
        outer: "Part | None" = None,
        start: int = 0,
    ) -> None:
        self.text, self.label, self.setting = decoded.text, label, setting
        self._decoded, self._outer, self._start = decoded, outer, start

    def original_span(self, start: int, end: int) -> Span:
        if self._outer is None:
            return start, end
        start, end = self._decoded.original_span(start, end)
        return self._outer.original_span(self._start + start, self._start + end)

    def own_span(self, start: int, end: int) -> Span:
        """The share of this part in a span of the original text that overlaps it."""
        if self._outer is None:
            return start, end
        start, end = self._outer.own_span(start, end)
        start, end = self._decoded.decoded_span(max(0, start - self._start), end - self._start)
        return start, min(end, len(self.text))


class _Scalar(str):
    """A decoded string, or a number as it is written."""

    decoded: Decoded
    start: int
    is_number: bool


def may_hold_json(text: str) -> bool:
    return "{" in text or "[" in text or ('"' in text and text.lstrip().startswith('"'))


def parts_of(
    text: str, label: Label, paths: Paths, labels: Labels, kept_whole: Label
) -> list[Part]:
    """The parts in order, apart from those at an allowed path.

    A value with a meaning of `kept_whole` is one part, even if it is JSON.
    """
    whole = Part(Decoded(text, []), label, IN_PROSE)
    return sorted(
        _split(whole, paths, labels, kept_whole), key=lambda part: part.original_span(0, 1)
    )


def _split(whole: Part, paths: Paths, labels: Labels, kept_whole: Label) -> Iterator[Part]:
    text, done, layers = whole.text, 0, whole.setting.json_layers
    if may_hold_json(text) and layers < _MAX_LAYERS and kept_whole.isdisjoint(whole.label):
        for start, end, data in _documents(text):
            if done < start:
                yield Part(Decoded(text[done:start], []), whole.label, whole.setting, whole, done)
            for value, label, below, key_of in leaves(data, whole.label, paths, labels):
                # In JSON that is cut short, the last keys belong to the prose after it.
                if value and value.start < end and below is not EVERYTHING:
                    inside = layers + (not value.is_number)
                    setting = Setting(inside, value.is_number, key_of)
                    part = Part(value.decoded, label, setting, whole, value.start)
                    yield from _split(part, below, labels, kept_whole)
            done = end
    if not done:
        yield whole
    elif done < len(text):
        yield Part(Decoded(text[done:], []), UNLABELLED, whole.setting, whole, done)


def _documents(text: str) -> Iterator[tuple[int, int, Any]]:
    """Yields the span and the data of each piece of JSON. A piece that is cut short counts too."""
    if whole := _WHOLE_STRING.fullmatch(text):
        yield 0, len(text), _scalar(whole, 1)
        return
    at = 0
    while opening := _OPENING.search(text, at):
        start = opening.end() - 1
        data, end, at = _parse(text, start)
        if end > start:
            yield start, end, data


def _parse(text: str, start: int) -> tuple[Any, int, int]:
    """Returns the data, the end of its last whole value, and where reading stopped."""
    root: list[Any] = []
    stack, key = [root], None
    at = end = start
    while token := _TOKEN.match(text, at):
        inner = stack[-1]
        if token["close"]:
            if key is not None or (token["close"] == "}") != isinstance(inner, Members):
                break
            stack.pop()
            if len(stack) == 1:
                # `[4155550132] called` starts with a bracket, but is a sentence.
                rest = text[token.end("close") : token.end("close") + 2].strip(" ")
                is_sentence = text[start] == "[" and rest[:1].isalnum() and _is_flat(root[0])
                return root[0], start if is_sentence else token.end("close"), token.end("close")
        elif (key is None and isinstance(inner, Members)) != bool(token["key"]):
            break
        elif token["key"]:
            key = _scalar(token, "key")
        elif token["open"] or token["ended"] is not None:
            value: Any = None
            if token["open"]:
                value = Members() if token["open"] == "{" else []
                stack.append(value)
            elif token["string"] or token["number"]:
                value, end = _scalar(token, "string" if token["string"] else "number"), token.end()
            inner.append(value if key is None else (key, value))
            key = None
        else:
            break
        at = token.end()
    return root[0], end, max(at, start + 1)


def _is_flat(items: list[Any]) -> bool:
    return len(items) == 1 and getattr(items[0], "is_number", False)


def _scalar(token: re.Match[str], group: int | str) -> _Scalar:
    written, start = token[group], token.start(group)
    is_number = written[0] != '"'
    decoded = json_string(written if is_number else written[1:-1])
    scalar = _Scalar(decoded.text)
    scalar.decoded, scalar.start, scalar.is_number = decoded, start + (not is_number), is_number
    return scalar
