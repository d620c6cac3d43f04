"""Reads `key: value` and `key=value` as JSON-like data: YAML, headers, forms, queries and logs."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pdp.redaction.structure.labels import Label, Labels, needs_context
from pdp.redaction.structure.trees import Members, Token, tokens

_LONGEST_KEY = 60
_LONGEST_VALUE = 300
# These two read backwards from the sign. A key that opens a line or a clause may have spaces.
_KEY = re.compile(r"""[ ]?\**(?:\]?["']([^"'\n]{1,60}+)["']|([\w.\[\]-]++))""")
_PHRASE = re.compile(
    r"""[ ]?\**([\w.#'/-]++(?:[ ][\w.#'/-]++){1,4}+)\**[ \t]*+(?:[\r\n,;|(*]|\Z)"""
)
_VALUE = re.compile(
    r"""(?:>|\*\*)?[ \t]*+(?:"([^"\n]*+)"|'((?:[^'\n]|(?<=\w)''(?=\w))*+)'(?!\w)|([^\r\n|]*+))""",
)
_NEXT_LINE = re.compile(r"\r?\n[ \t]*+([^\r\n]*+)")
_ONE_WORD = re.compile(r"[^\s&;,]*+")
_IN_QUERY = re.compile(r"[^\r\n&#\"<>]*+")
_INDENT = re.compile(r"[ \t]*+(- )?")
_MAX_DEPTH = 32


class OpenEnded(Token):
    """A value without quotes, which other words of its line may follow."""


class _Pair(NamedTuple):
    start: int
    key: str
    sign: int


def values(text: str, signs: Sequence[int], labels: Labels) -> Iterator[tuple[Token, Label]]:
    """The values of the pairs around these signs, each with its label if it has one."""
    pairs = list(_keys(text, signs, labels))
    if not pairs:
        return
    limits = [*(pair.start for pair in pairs[1:]), len(text)]
    own = [labels[pair.key] for pair in pairs]
    if len(pairs) > 1 and any(map(needs_context, own)):
        for data in _objects(text, pairs, limits):
            yield from tokens(data, labels)
        return
    for pair, limit, label in zip(pairs, limits, own, strict=True):
        if label and (value := _value(text, pair, limit)):
            yield value, label


def _objects(text: str, pairs: list[_Pair], limits: list[int]) -> list[Members]:
    """The pairs as data. Adjacent lines are one object, and indenting nests them."""
    found: list[Members] = []
    # Each open object has its indent, the list that holds it, and its keys.
    stack: list[tuple[int, list[Members], set[str]]] = []
    parent_key, done = "", 0
    for pair, limit in zip(pairs, limits, strict=True):
        breaks = text.count("\n", done, pair.start)
        is_new = breaks > 1 and not parent_key
        if breaks or not stack:
            line = text.rfind("\n", done, pair.start) + 1
            margin = _INDENT.match(text, line)
            assert margin
            indent, is_new = len(margin[0]), is_new or bool(margin[1])
            while stack and indent < stack[-1][0]:
                stack.pop()
            if not stack:
                stack.append((indent, found, set()))
                is_new = True
            elif parent_key and indent > stack[-1][0] and len(stack) < _MAX_DEPTH:
                children: list[Members] = []
                stack[-1][1][-1].append((parent_key, children))
                stack.append((indent, children, set()))
                is_new = True
        _, siblings, keys = stack[-1]
        if is_new or pair.key in keys:
            siblings.append(Members())
            keys.clear()
        keys.add(pair.key)
        value = _value(text, pair, limit)
        siblings[-1].append((pair.key, value))
        parent_key, done = "" if value else pair.key, value.end if value else pair.sign
    return found


def _keys(text: str, signs: Sequence[int], labels: Labels) -> Iterator[_Pair]:
    floor = 0
    for sign in signs:
        backwards = text[max(floor, sign - _LONGEST_KEY) : sign][::-1]
        if key := _KEY.match(backwards):
            name, length = key[key.lastindex or 0][::-1], key.end()
            if key[2] and text[sign] == ":" and backwards.startswith(" ", length):
                name, length = _longer_key(backwards, name, length, floor == 0, labels)
            yield _Pair(sign - length, name, sign)
            floor = sign + 1


def _longer_key(
    backwards: str, name: str, length: int, is_first: bool, labels: Labels
) -> tuple[str, int]:
    """Adds the words before a key's last one, where they belong to it, as in `First name:`."""
    phrase = _PHRASE.match(backwards)
    if phrase and (is_first or phrase.end() < len(backwards) or backwards[-1] == "\n"):
        return phrase[1][::-1], phrase.end(1)
    if not labels[name]:
        return name, length
    # In mid-line, only the vocabulary can tell a key's first word from the last of a value.
    two = " ".join(backwards[::-1].split(" ")[-2:])
    is_one_key = labels[two] - labels[name] and not labels[two] <= labels[two.split(" ")[0]]
    return (two, len(two)) if is_one_key else (name, length)


def _value(text: str, pair: _Pair, limit: int) -> Token:
    at = pair.sign + 1
    end = min(len(text), at + _LONGEST_VALUE)
    value = _VALUE.match(text, at, end)
    assert value
    if value[3] is None:
        return Token.of(text, *value.span(value.lastindex or 0))
    start, limit = value.start(3), max(value.start(3), min(limit, end))
    if text[pair.sign] == "=" and start == at:
        # A decoded query may have spaces in a value.
        is_query = text[pair.start - 1 : pair.start] in ("?", "&") or text[limit - 1] == "&"
        word = (_IN_QUERY if is_query else _ONE_WORD).match(text, start, limit)
        assert word
        return (Token if is_query else OpenEnded).of(text, *word.span())
    stop = min(value.end(), limit)
    if start == stop and (line := _NEXT_LINE.match(text, start, end)) and line.end() <= limit:
        start, stop = line.span(1)
    return OpenEnded.of(text, start, start + len(text[start:stop].rstrip(" \t,;")))
