"""Infers the type of a node's value, where it is known before any request."""

from enum import StrEnum

from pdp.engine.analysis.samples import REQUIRED_NAME_PATHS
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
_PATH_TYPES: dict[Path, ValueType] = {
    **dict.fromkeys(REQUIRED_NAME_PATHS, ValueType.TEXT),
    **{(name,): ValueType.TEXT for name in ("tool", "agent", "plugin", "category", "capability")},
    **{("now", name): ValueType.NUMBER for name in ("unix", "hour", "weekday")},
    ("now", "date"): ValueType.DATE,
    ("actor", "roles"): ValueType.LIST,
    ("actor", "microdao_ids"): ValueType.LIST,
    ("resource", "stored"): ValueType.BOOLEAN,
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
        case Call():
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
