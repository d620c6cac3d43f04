"""The types of CEL's values, and the types that each operator and function takes."""

from collections.abc import Sequence
from enum import Flag, auto
from functools import lru_cache, reduce
from operator import or_
from typing import Any, NamedTuple

from pdp.engine.conditions.operators.cel.times import DURATION_PARTS, TIMESTAMP_PARTS


class Type(Flag):
    """The types that a value may have. A request's value may have any of `JSON`."""

    NULL = auto()
    BOOL = auto()
    INT = auto()
    DOUBLE = auto()
    STRING = auto()
    LIST = auto()
    MAP = auto()
    TIMESTAMP = auto()
    DURATION = auto()

    NUMBER = INT | DOUBLE
    TIME = TIMESTAMP | DURATION
    CONTAINER = LIST | MAP
    JSON = NULL | BOOL | NUMBER | STRING | CONTAINER
    ANY = JSON | TIME

    def in_words(self) -> str:
        if Type.JSON in self:
            return "a value of the request"
        names = [(member.name or "").lower() for member in self]
        return " or ".join({"null": "null", "int": "an int"}.get(n, f"a {n}") for n in names)


OF_PYTHON: dict[Any, Type] = {
    type(None): Type.NULL,
    bool: Type.BOOL,
    int: Type.INT,
    float: Type.DOUBLE,
    str: Type.STRING,
    list: Type.LIST,
    dict: Type.MAP,
}
_BOOL, _INT, _DOUBLE, _STRING, _LIST = Type.BOOL, Type.INT, Type.DOUBLE, Type.STRING, Type.LIST
_TIMESTAMP, _DURATION = Type.TIMESTAMP, Type.DURATION

Overloads = tuple[tuple[Type, ...], ...]
"""Each overload has the types of the operands, and then that of the result."""


class Function(NamedTuple):
    """A function or a method. `operator` is its name in JSON Logic, and `usage` an example."""

    operator: str
    usage: str
    overloads: Overloads

    @property
    def is_method(self) -> bool:
        return "." in self.usage.partition("(")[0]


def _text_test(operator: str, usage: str) -> Function:
    return Function(operator, usage, ((_STRING, _STRING, _BOOL),))


def _conversion(name: str, usage: str, given: Type) -> Function:
    return Function(f"cel.{name}", usage, ((given, Type[name.upper()]),))


def _time_part(name: str) -> Function:
    given = Type.TIME if name in DURATION_PARTS else _TIMESTAMP
    overloads = ((given, _INT), (_TIMESTAMP, _STRING, _INT))
    return Function(f"cel.{name}", f'now.time.{name}("Europe/Kyiv")', overloads)


FUNCTIONS = {
    "size": Function("cel.size", "size(list)", ((_STRING | Type.CONTAINER, _INT),)),
    "startsWith": _text_test("starts_with", "text.startsWith(part)"),
    "endsWith": _text_test("ends_with", "text.endsWith(part)"),
    "contains": _text_test("cel.contains", "text.contains(part)"),
    "matches": _text_test("matches", "text.matches(pattern)"),
    "lowerAscii": Function("cel.lowerAscii", "text.lowerAscii()", ((_STRING, _STRING),)),
    "upperAscii": Function("cel.upperAscii", "text.upperAscii()", ((_STRING, _STRING),)),
    "glob": _text_test("glob", "glob(text, pattern)"),
    "path_within": _text_test("path_within", "path_within(path, folder)"),
    "in_cidr": Function(
        "in_cidr", "in_cidr(address, networks)", ((_STRING, _STRING | _LIST, _BOOL),)
    ),
    "related": Function(
        "related",
        "related(relation) or related(relation, type, id)",
        ((_STRING, _BOOL), (_STRING, _STRING, _STRING, _BOOL)),
    ),
    "int": _conversion("int", 'int("12")', Type.NUMBER | _STRING | _TIMESTAMP),
    "double": _conversion("double", 'double("1.5")', Type.NUMBER | _STRING),
    "string": _conversion("string", "string(12)", Type.NUMBER | _STRING | _BOOL | Type.TIME),
    "bool": _conversion("bool", 'bool("true")', _STRING | _BOOL),
    "timestamp": _conversion(
        "timestamp", 'timestamp("2025-01-31T12:00:00Z")', _STRING | _INT | _TIMESTAMP
    ),
    "duration": _conversion("duration", 'duration("1h30m")', _STRING | _DURATION),
    **{name: _time_part(name) for name in TIMESTAMP_PARTS},
}
# These can be called both as `size(a)` and as `a.size()`.
EITHER_STYLE = ("size", "matches")


def _alike(*types: Type) -> Overloads:
    return tuple((one, one, one) for one in types)


_ORDERING = tuple((one, one, _BOOL) for one in (Type.NUMBER, _STRING, _BOOL, _TIMESTAMP, _DURATION))
_EQUALITY = (
    *_ORDERING,
    *((one, one, _BOOL) for one in Type.CONTAINER),
)
_NUMERIC = _alike(_INT, _DOUBLE)
# An int and a double may meet only where a request chooses between them. See `result_of`.
_MIXED = ((_INT, _DOUBLE, _DOUBLE), (_DOUBLE, _INT, _DOUBLE))
OPERATORS: dict[str, Overloads] = {
    **dict.fromkeys(("<", "<=", ">", ">="), _ORDERING),
    **dict.fromkeys(("==", "!="), _EQUALITY),
    "in": ((Type.ANY, Type.CONTAINER, _BOOL),),
    "+": (
        *_alike(_INT, _DOUBLE, _STRING, _LIST, _DURATION),
        *_MIXED,
        (_TIMESTAMP, _DURATION, _TIMESTAMP),
        (_DURATION, _TIMESTAMP, _TIMESTAMP),
    ),
    "-": (
        *_alike(_INT, _DOUBLE, _DURATION),
        *_MIXED,
        (_TIMESTAMP, _DURATION, _TIMESTAMP),
        (_TIMESTAMP, _TIMESTAMP, _DURATION),
        (_INT, _INT),
        (_DOUBLE, _DOUBLE),
    ),
    "*": (*_NUMERIC, *_MIXED),
    "/": (*_NUMERIC, *_MIXED),
    "%": _alike(_INT),
}


@lru_cache(maxsize=1024)
def result_of(overloads: Overloads, *operands: Type) -> Type | None:
    """The types that the result may have, or None if no overload can take these operands."""
    results = [
        overload[-1]
        for overload in overloads
        if len(overload) == len(operands) + 1
        and all(wanted & given for wanted, given in zip(overload, operands, strict=False))
        and not (overload in _MIXED and operands == overload[:2])
    ]
    return union(results) if results else None


def union(types: Sequence[Type]) -> Type:
    return reduce(or_, types)


def mend_for(name: str, operands: Sequence[Type]) -> str:
    """The likely mend, where an operator or a function cannot take operands of these types."""
    kinds, first = set(operands), operands[0] if operands else None
    if name in FUNCTIONS and (name != "contains" or first not in (_LIST, Type.MAP)):
        return f"; write it as {FUNCTIONS[name].usage}"
    if name == "in":
        return "; to search a string, write text.contains(part)" if _STRING in kinds else ""
    if _LIST in kinds or name == "contains":
        return "; to look for an item, write item in list"
    if kinds == {_INT, _DOUBLE} and name != "%":
        return "; write 2.0 for 2, or convert with double() or int()"
    if Type.MAP in kinds and kinds & {_TIMESTAMP, _DURATION}:
        return "; the current time is now.time"
    if kinds & {_TIMESTAMP, _DURATION}:
        return '; convert with timestamp(value), or with duration("1h")'
    if _STRING in kinds and kinds & {_INT, _DOUBLE, _BOOL}:
        return "; check the quotes, or convert with int() or string()"
    if _BOOL in kinds and name in OPERATORS:
        return "; join two comparisons with &&"
    return "; the current time is now.time" if Type.MAP in kinds else ""
