"""Reads and writes unambiguous JSON: no repeated keys, no NaN, and exact integers."""

import gc
import re
from hashlib import sha256
from typing import Any

import jiter

from pdp.base.errors import BadInput
from pdp.base.formats import text

MAX_DEPTH = 64
# Common mistakes in JSON: how each starts, what to call it, and the advice to give.
_NOT_JSON = (
    ((b"//", b"/*", b"#"), "a comment", "JSON has none, so remove it"),
    ((b"```",), "a Markdown code fence", "remove it"),
    ((b"NaN", b"Infinity", b"-Infinity"), "NaN or Infinity", "write a finite number"),
    (tuple(q.encode() for q in "'\u2018\u201c\u201d"), "a single or curly quote", 'use "'),
    (tuple(s.encode() for s in "\u00a0\u200b"), "a no-break or invisible space", "remove it"),
)


def parse(data: bytes, max_depth: int = MAX_DEPTH) -> Any:
    """Read JSON from outside, or raise `BadInput`."""
    if data[:2] != b'{"' and text.encoding_of(data) != "utf-8":
        data = text.decode(data).encode()
    try:
        value = jiter.from_json(
            data, allow_inf_nan=False, catch_duplicate_keys=True, cache_mode="keys"
        )
    except ValueError as error:
        raise _explain(data, str(error), max_depth) from None
    if data.count(b"{") + data.count(b"[") > max_depth:
        check_depth(value, max_depth)
    try:
        # The parser reads 1e999 as infinity. Serialising the value is the fastest way to find one.
        jiter.to_json(value, allow_inf_nan=False)
    except ValueError:
        raise BadInput("a number is too large to be represented") from None
    return value


def check_depth(value: Any, max_depth: int) -> None:
    level = [value]
    for _ in range(max_depth):
        # Collects the children of this level's lists and objects at C speed. It may omit scalars,
        # but never a list or an object.
        if not (level := gc.get_referents(*level)):
            return
    if any(isinstance(item, dict | list) for item in level):
        raise _too_deep(max_depth)


def dump(value: Any) -> bytes:
    return jiter.to_json(value, allow_inf_nan=False)


def dump_text(value: Any) -> str:
    return jiter.to_json(value, allow_inf_nan=False).decode()


def load_stored(stored: str) -> Any:
    """Read JSON that we wrote ourselves."""
    return jiter.from_json(stored.encode(), cache_mode="keys")


def _too_deep(max_depth: int) -> BadInput:
    return BadInput(f"JSON is nested deeper than {max_depth} levels (PDP_MAX_JSON_DEPTH)")


def _explain(data: bytes, complaint: str, max_depth: int) -> BadInput:
    if not data.strip():
        return BadInput("the body is empty; send a JSON object")
    text.decode(data)
    if complaint.startswith("recursion limit"):
        return _too_deep(max_depth)
    cause, at, position = complaint.rpartition(" at line ")
    if cause.startswith("Detected duplicate key"):
        key = cause.removeprefix("Detected duplicate key ")[:60]
        return BadInput(f"duplicate key {key}{at}{position}")
    found = b"" if "escape" in cause else _text_at(data, position)
    for starts, what, advice in _NOT_JSON:
        if found.startswith(starts):
            return BadInput(f"not valid JSON: {what} starts{at}{position}; {advice}")
    return BadInput(f"not valid JSON: {complaint}")


def _text_at(data: bytes, position: str) -> bytes:
    """Returns the bytes at the parser's `position`, such as `3 column 7`.

    Lines and columns count from 1, and columns count bytes.
    """
    line, _, column = position.partition(" column ")
    if not (line.isdigit() and column.isdigit()):
        return b""
    # Splitting would make an object of every line, and a body may have millions.
    before = re.match(rb"(?:[^\n]*+\n){%d}+" % (int(line) - 1), data)
    start = before.end() + int(column) - 1 if before else len(data)
    return data[start : start + 16]


def fingerprint(value: Any) -> bytes:
    """Hashes a JSON value. Key order makes no difference, and 1 hashes the same as 1.0."""
    return sha256(dump(_canonical(value))).digest()


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(value[key]) for key in sorted(value)}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if type(value) is float and value.is_integer() else value
