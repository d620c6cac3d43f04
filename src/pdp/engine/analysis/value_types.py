"""Infers the type of a node's value, where it is known before any request."""

from enum import StrEnum

from pdp.engine.conditions.operators.table import is_test
from pdp.engine.conditions.operators.timestamps import read_instant
from pdp.engine.conditions.tree import (
    Array,
    Call,
    If,
    Literal,
    Lookup,
    Loop,
    Node,
    Path,
    Scope,
    Var,
)
from pdp.engine.request_shape import PATH_TYPES


class ValueType(StrEnum):
    """The type of a value. Each member's text is how a lint message names it."""

    NULL = "null"
    BOOLEAN = "true or false"
    NUMBER = "a number"
    TEXT = "a text"
    DATE = "a date"
    LIST = "a list"


_LITERAL_TYPES = {
    type(None): ValueType.NULL,
    bool: ValueType.BOOLEAN,
    int: ValueType.NUMBER,
    float: ValueType.NUMBER,
    str: ValueType.TEXT,
    list: ValueType.LIST,
}
_PATH_TYPES: dict[Path, ValueType | None] = {
    **{path: _LITERAL_TYPES.get(python_type) for path, python_type in PATH_TYPES.items()},
    ("now", "date"): ValueType.DATE,
    ("now", "time"): None,
}


def type_of(node: Node) -> ValueType | None:
    match node:
        case Literal(str() as text) if read_instant(text):
            return ValueType.DATE
        case Literal(value):
            return _LITERAL_TYPES[type(value)]
        case Var(path, _, Scope.TOP | Scope.REQUEST):
            return _PATH_TYPES.get(path)
        case _ if is_test(node):
            return ValueType.BOOLEAN
        case Array() | Loop() | Call("merge") | Lookup("missing" | "missing_some"):
            return ValueType.LIST
        case Call("cat" | "substr" | "lower"):
            return ValueType.TEXT
        case Call(operator) if not operator.startswith("cel."):
            return ValueType.NUMBER
    return None


def alternatives(node: Node) -> list[Node]:
    """The nodes that may give this one's value: each result of an `if`, or a default."""
    match node:
        case If(branches, otherwise):
            results = (*(result for _, result in branches), otherwise)
            return [one for result in results for one in alternatives(result)]
        case Var(_, default) if default and type_of(default) is not ValueType.NULL:
            return [node, *alternatives(default)]
    return [node]
