"""What a column's values are to a condition: their JSON type, and their text."""

import enum
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import dialect

Kind = Literal["text", "number", "bool", "list", "object", "time", "duration", "absent", "error"]

_FORMATS = {"date": "YYYY-MM-DD", "timestamp": 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'}
_CONVERTERS = (
    *("process_bind_param", "process_result_value", "bind_processor", "result_processor"),
    *("bind_expression", "column_expression"),
)
_SINGLE_PRECISION = 24


@dataclass(frozen=True)
class Operand:
    """A value in a condition: an SQL expression, or else a constant."""

    kind: Kind
    sql: Any = None
    """For a text, this gives the text, whatever the column's type."""
    constant: Any = None
    stored_as: str = ""
    """The column's own type, where that matters: `int`, `float`, `uuid`, `date` or `timestamp`."""
    stored: Any = None
    """For a text that is stored as another type, the column itself, whose index a test can use."""
    is_ascii_only: bool = False
    """Whether the text is right only in its ASCII characters."""

    @property
    def is_null(self) -> Any:
        column = self.sql if self.stored is None else self.stored
        return (
            sa.true()
            if self.kind == "absent"
            else sa.false()
            if column is None
            else column.is_(None)
        )


ABSENT, ERROR = Operand("absent"), Operand("error")


def of_column(name: str, column: Any) -> Operand:
    """Raises `ValueError` for a column whose values a request could not carry as they are."""
    if column is None:
        return ABSENT
    if not hasattr(column, "type"):
        raise ValueError(f"{name} must be mapped to a SQLAlchemy column or expression")
    column = getattr(column, "expression", column)
    match kind := _plain_type(name, column.type):
        case sa.Enum():
            return Operand("text", _enum_text(kind, sa.cast(column, sa.Text)))
        case sa.CHAR() | sa.NCHAR():
            # A row is read with its padding, which a cast would strip.
            padded = sa.func.rpad(sa.cast(column, sa.Text), kind.length or 1, type_=sa.Text)
            return Operand("text", padded)
        case sa.String():
            # The cast makes CITEXT mind case. An index on TEXT or VARCHAR still serves it.
            return Operand("text", sa.cast(column, sa.Text))
        case sa.Boolean():
            return Operand("bool", column)
        case sa.Integer():
            return Operand("number", column, stored_as="int")
        case sa.Float() if isinstance(kind, sa.REAL) or (kind.precision or 53) <= _SINGLE_PRECISION:
            raise ValueError(
                f"{name} is a REAL, which drivers read as different numbers; "
                "map cast(column, Numeric), and use that in single decisions too"
            )
        case sa.Float():
            return Operand("number", column, stored_as="float")
        case sa.Numeric():
            return Operand("number", column)
        case sa.Uuid() if kind.native_uuid:
            return Operand("text", sa.cast(column, sa.Text), stored_as="uuid", stored=column)
        case sa.Date():
            return _moment("date", sa.cast(column, sa.DateTime), column)
        case sa.DateTime() if kind.timezone:
            return _moment("timestamp", sa.func.timezone("UTC", column), column)
        case sa.DateTime():
            return _moment("timestamp", column, sa.func.timezone("UTC", column))
        case sa.ARRAY() if (kind.dimensions or 1) == 1:
            return Operand("list", column)
        case sa.JSON():
            # SQLAlchemy stores None as JSON's null, unless it is told otherwise.
            return Operand("object", sa.func.nullif(sa.cast(column, sa.Text), "null"))
    raise ValueError(f"{name} has the type {kind!r}; cast it to a text, number, boolean or time")


def _plain_type(name: str, kind: Any) -> Any:
    while isinstance(kind, sa.TypeDecorator):
        if any(getattr(type(kind), m) is not getattr(sa.TypeDecorator, m) for m in _CONVERTERS):
            raise ValueError(
                f"{name} has a type that converts its values; "
                "map what is stored, with a cast such as cast(column, Uuid)"
            )
        kind = kind.impl_instance
    return kind


def _enum_text(kind: sa.Enum, label: Any) -> Any:
    """A Python enum's text is that of `attributes_of`, whichever label its column stores."""
    read: Any = kind.result_processor(dialect(), None)  # type: ignore[no-untyped-call]
    texts = {stored: _as_json(read(stored)) for stored in kind.enums}
    differing = {stored: text for stored, text in texts.items() if stored != text}
    return sa.case(differing, value=label, else_=label) if differing else label


def _moment(stored_as: str, in_utc: Any, column: Any) -> Operand:
    text = sa.func.to_char(in_utc, _FORMATS[stored_as], type_=sa.Text)
    return Operand("text", text, stored_as=stored_as, stored=column)


def as_text(operand: Operand) -> Operand:
    """An integer as its digits, which is how a request carries a resource's id."""
    if operand.stored_as != "int" or operand.kind != "number":
        return operand
    return replace(operand, kind="text", sql=sa.cast(operand.sql, sa.Text), stored=operand.sql)


def attributes_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """A row's values as the attributes of a request, so that a decision agrees with a list.

    None is left out, a time without a zone is taken as UTC, and `a.b` becomes `b` inside `a`.
    """
    attributes: dict[str, Any] = {}
    for name in sorted(values, key=lambda name: name.count(".")):
        attributes = _with(attributes, name.split("."), _as_json(values[name]))
    return attributes


def _with(parent: Any, path: list[str], value: Any) -> Any:
    """A copy of an object with a value at a path. None takes away what was there."""
    key, *below = path
    own = parent if isinstance(parent, Mapping) else {}
    if value is None and key not in own:
        return parent
    changed = {**own, key: _with(own.get(key), below, value) if below else value}
    if value is None and not below:
        del changed[key]
    return changed


def _as_json(value: Any) -> Any:
    match value:
        case enum.Enum():
            return value.value if isinstance(value.value, str) else value.name
        case datetime():
            moment = value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
            return moment.isoformat(timespec="microseconds") + "Z"
        case date() | uuid.UUID():
            return str(value)
        case Decimal():
            return int(value) if value == value.to_integral_value() else float(value)
        case list() | tuple():
            return [*map(_as_json, value)]
    return value
