"""Constants, and the operators that compute a value from a column."""

import operator
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from functools import reduce
from typing import Any

import sqlalchemy as sa

from pdp.client.sql._columns import ABSENT, ERROR, Kind, Operand, as_text

BIGINT = range(-(2**63), 2**63)
_KINDS: dict[type, Kind] = {str: "text", bool: "bool", int: "number", float: "number", list: "list"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_TIME_SUMS: dict[tuple[str, str, str], Kind] = {
    ("time", "+", "duration"): "time",
    ("duration", "+", "time"): "time",
    ("time", "-", "duration"): "time",
    ("time", "-", "time"): "duration",
    ("duration", "+", "duration"): "duration",
    ("duration", "-", "duration"): "duration",
}
_TIME_OF_DAY = re.compile(r"T([01][0-9]|2[0-3])(:[0-5][0-9]){2}Z")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_FINER_THAN_POSTGRES = re.compile(r"\.\d{6}\d*[1-9]")
# The only letters outside ASCII whose lower case has a letter of ASCII.
_LOWERED_TO_ASCII = ("\u212a", "\u0130")


def unsupported(what: str) -> ValueError:
    return ValueError(f"the plan has a test that SQL would answer differently: {what}")


def constant(value: Any) -> Operand:
    return ABSENT if value is None else Operand(_KINDS[type(value)], constant=value)


def can_be_stored(text: str) -> bool:
    return not _UNSTORABLE.search(text)


def bound(operand: Operand, beside: Operand = ABSENT) -> Any:
    """The operand as SQL. A constant becomes a parameter, of a type that suits `beside`."""
    value = operand.constant
    if operand.sql is not None:
        return operand.sql
    if operand.kind == "text" and not can_be_stored(value):
        raise unsupported("its text has a character that Postgres cannot store")
    if operand.kind != "number":
        return sa.literal(value, sa.Text() if operand.kind == "text" else None)
    if type(value) is int and value in BIGINT:
        return sa.literal(value, sa.BigInteger())
    if type(value) is float and beside.stored_as == "float":
        return sa.literal(value, sa.Double())
    return sa.literal(Decimal(str(value)), sa.Numeric())


def moment(text: str) -> Operand:
    if _FINER_THAN_POSTGRES.search(text):
        raise unsupported("its time is finer than a microsecond")
    return Operand("time", sa.literal(datetime.fromisoformat(text), sa.DateTime(timezone=True)))


def _timestamp(value: Operand) -> Operand:
    if value.sql is None:
        return moment(value.constant)
    if value.stored_as == "timestamp":
        return Operand("time", value.stored)
    if (value.kind, value.stored_as) == ("number", "int"):
        return Operand("time", sa.func.to_timestamp(value.sql))
    if value.kind == "number" or (value.kind == "text" and not value.stored_as):
        raise unsupported("timestamp() needs a column of timestamps, or of whole seconds")
    return ERROR


def _duration(value: Operand) -> Operand:
    if value.sql is not None or _FINER_THAN_POSTGRES.search(value.constant):
        raise unsupported("duration() needs a constant, in whole microseconds")
    # A `timedelta` would be sent as days, whose length changes with daylight saving.
    microseconds = int(Decimal(value.constant.removesuffix("s")) * 10**6)
    unit = sa.literal(timedelta(microseconds=1), sa.Interval())
    return Operand("duration", unit.op("*")(sa.literal(float(microseconds), sa.Double())))


def _case(function: Any, value: Operand) -> Operand:
    """Under the collation C, Postgres changes the case of ASCII letters alone."""
    if value.kind != "text":
        return ERROR
    changed = function(bound(value).collate("C"), type_=sa.Text)
    return Operand("text", changed, is_ascii_only=value.is_ascii_only)


def _lower(value: Operand) -> Operand:
    if value.kind != "text":
        return ERROR
    text = reduce(
        lambda t, c: sa.func.replace(t, c, c.lower(), type_=sa.Text),
        _LOWERED_TO_ASCII,
        bound(value),
    )
    return replace(_case(sa.func.lower, Operand("text", text)), is_ascii_only=True)


def _size(value: Operand) -> Operand:
    if value.kind == "object":
        raise unsupported("size() of a JSON column")
    function = {"text": sa.func.length, "list": sa.func.cardinality}.get(value.kind)
    return (
        Operand("number", function(value.sql, type_=sa.Integer), stored_as="int")
        if function
        else ERROR
    )


def _string(value: Operand) -> Operand:
    if (text := as_text(value)).kind != "text":
        raise unsupported("string() needs a column of text or of integers")
    return text


def _calculate(sign: str, is_cel: bool, left: Operand, right: Operand) -> Operand:
    apply, kinds = _ARITHMETIC[sign], (left.kind, right.kind)
    if kinds == ("number", "number"):
        # NUMERIC cannot overflow. A fraction is a double to the engine, so it is one here too.
        is_whole = all(one.stored_as == "int" or type(one.constant) is int for one in (left, right))
        wide: Any = sa.Numeric() if is_whole else sa.Double()
        result = apply(sa.cast(bound(left), wide), sa.cast(bound(right), wide))
        return Operand("number", result, stored_as="int" if is_whole else "float")
    if is_cel and sign == "+" and kinds == ("text", "text"):
        return _joined(left, right)
    if is_cel and (kind := _TIME_SUMS.get((left.kind, sign, right.kind))):
        return Operand(kind, left.sql.op(sign)(right.sql))
    if kinds == ("list", "list") or (not is_cel and "text" in kinds):
        raise unsupported(f"{sign} of a {left.kind} and a {right.kind}")
    return ERROR


def _joined(*parts: Operand) -> Operand:
    texts = [as_text(part) for part in parts]
    if any(text.kind != "text" for text in texts):
        raise unsupported("cat needs texts, or columns of integers")
    joined = reduce(lambda a, b: a.op("||", return_type=sa.Text)(b), map(bound, texts))
    is_of_date = len(parts) == 2 and parts[0].stored_as == "date"
    if is_of_date and _TIME_OF_DAY.fullmatch(str(parts[1].constant)):
        stored = sa.cast(joined, sa.DateTime(timezone=True))
        return Operand("text", joined, stored_as="timestamp", stored=stored)
    return Operand("text", joined, is_ascii_only=any(text.is_ascii_only for text in texts))


_FUNCTIONS: dict[str, Callable[..., Operand]] = {
    "cel.timestamp": _timestamp,
    "cel.duration": _duration,
    "cel.lowerAscii": lambda value: _case(sa.func.lower, value),
    "cel.upperAscii": lambda value: _case(sa.func.upper, value),
    "lower": _lower,
    "cel.size": _size,
    "cel.string": _string,
    "cat": _joined,
}


def computed(name: str, operands: list[Operand]) -> Operand:
    sign = name.removeprefix("cel.")
    if name not in _FUNCTIONS and not (sign in _ARITHMETIC and len(operands) > 1):
        raise unsupported(f"the operator {sign}")
    for special in (ERROR, ABSENT):
        if any(operand is special for operand in operands):
            return special
    if name in _FUNCTIONS:
        return _FUNCTIONS[name](*operands)
    return reduce(lambda left, right: _calculate(sign, name != sign, left, right), operands)
