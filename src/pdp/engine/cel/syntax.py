"""A CEL expression as a tree, whose nodes know their place in the text."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pdp.base.errors import BadInput
from pdp.base.formats.text import LINE_BREAK

MAX_LENGTH = 20_000
MAX_NESTING = 50


class Span(NamedTuple):
    """A part of a text, as offsets in characters. `end` is the first one after it."""

    start: int
    end: int


def line_and_column(text: str, offset: int) -> tuple[int, int]:
    lines = LINE_BREAK.split(text[:offset])
    return len(lines), len(lines[-1]) + 1


class Fault(Exception):
    """A mistake at an offset in the text."""

    def __init__(self, cause: str, offset: int) -> None:
        self.cause, self.offset = cause, offset

    def within(self, text: str) -> BadInput:
        line, column = line_and_column(text, self.offset)
        return BadInput(f"line {line}, column {column}: {self.cause}")


@dataclass(frozen=True, slots=True, eq=False)
class Expression:
    """One node. What `value` and `parts` hold depends on `kind`:

    kind       example     value       parts
    literal    "a"         "a"
    name       args        "args"
    field      a.b         "b"         a
    index      a[b]                    a, b
    function   f(a)        "f"         a
    method     a.f(b)      "f"         a, b
    operator   a + b + c   "+"         a, b, c
    choice     a ? b : c               a, b, c, with two more for each `?` in the last part
    list       [a, b]                  a, b
    map        {a: b}                  a, b
    group      (a)                     a
    """

    kind: Literal[
        "literal",
        "name",
        "field",
        "index",
        "function",
        "method",
        "operator",
        "choice",
        "list",
        "map",
        "group",
    ]
    value: Any
    parts: tuple["Expression", ...]
    start: int
    end: int
    at: int
    """The offset of the node's own name or sign, to which an error points."""
    height: int

    def without_parentheses(self) -> "Expression":
        return self.parts[0].without_parentheses() if self.kind == "group" else self
