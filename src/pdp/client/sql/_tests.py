"""The comparisons of a condition, in SQL. NULL makes a test unsure, as an absent value does."""

import operator
import re
import uuid
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import sqlalchemy as sa

from pdp.client.sql._columns import Operand
from pdp.client.sql._values import BIGINT, bound, can_be_stored, constant, moment, unsupported

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]{1,3})?")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d))?", re.ASCII)
_CONTAINERS = ("list", "object")


class Test(NamedTuple):
    """Three clauses: the test is true for certain, is false for certain, and is no error."""

    true: Any
    false: Any
    is_safe: Any

    @classmethod
    def of(cls, clause: Any) -> "Test":
        return cls(clause, sa.not_(clause), sa.true())

    def negated(self) -> "Test":
        return Test(self.false, self.true, self.is_safe)


def _any_null(*operands: Operand) -> Any:
    return sa.or_(*(operand.is_null for operand in operands))


def never(*operands: Operand) -> Test:
    """A test that no row's values satisfy, such as one between a number and a text."""
    return Test(sa.false(), sa.not_(_any_null(*operands)), sa.true())


def failing(*operands: Operand) -> Test:
    """A test that is an error wherever its operands are present."""
    return Test(sa.false(), sa.false(), _any_null(*operands))


def _check_case(*operands: Operand) -> None:
    """Postgres and Python lower the case of other letters differently."""
    constants = (
        o.constant if o.kind == "list" else [o.constant] for o in operands if o.sql is None
    )
    is_ascii = all(str(item).isascii() for items in constants for item in items)
    columns = sum(operand.sql is not None for operand in operands)
    if any(operand.is_ascii_only for operand in operands) and (columns > 1 or not is_ascii):
        raise unsupported("lower needs a constant of ASCII text beside it; use lowerAscii")


def _stored_forms(needle: Operand, members: list[Any]) -> tuple[Any, Any, list[Any]]:
    """The column to search, the type of its values, and the members that it could equal."""
    if needle.kind == "text" and needle.stored_as == "int":
        numbers = [int(text) for text in members if _INTEGER.fullmatch(text)]
        return needle.stored, sa.BigInteger(), [n for n in numbers if n in BIGINT]
    if needle.stored_as == "uuid":
        ids = []
        for text in members:
            with suppress(ValueError):
                ids += [found] if str(found := uuid.UUID(text)) == text else []
        return needle.stored, sa.Uuid(), ids
    if needle.kind == "text":
        return needle.sql, sa.Text(), [*filter(can_be_stored, members)]
    if needle.kind == "bool":
        return needle.sql, sa.Boolean(), members
    if all(type(number) is int and number in BIGINT for number in members):
        return needle.sql, sa.BigInteger(), members
    if needle.stored_as == "float":
        return needle.sql, sa.Double(), [float(n) for n in members if abs(n) < 1e308]
    return needle.sql, sa.Numeric(), [Decimal(str(number)) for number in members]


def one_of(needle: Operand, members: list[Any]) -> Test:
    """The members go as one array, so that ten thousand ids are still one parameter."""
    alike = [member for member in members if constant(member).kind == needle.kind]
    _check_case(needle, constant(alike))
    if alike and needle.kind == "list":
        raise unsupported("it compares whole lists")
    if not alike:
        return never(needle)
    column, kind, values = _stored_forms(needle, alike)
    if len(values) > 1:
        is_equal = column.op("=", is_comparison=True)
        return Test.of(is_equal(sa.any_(sa.literal(values, sa.ARRAY(kind)))))
    return Test.of(column == sa.literal(values[0], kind)) if values else never(needle)


def equal(left: Operand, right: Operand) -> Test:
    """`===`, and CEL's `==`: values of different types differ."""
    if left.sql is None:
        left, right = right, left
    if right.constant == {} and left.kind != "object":
        return never(left)
    if right.constant == [] and left.kind == "list" and left.sql is not None:
        return Test.of(sa.func.cardinality(left.sql) == 0)
    if "object" in (left.kind, right.kind) or left.kind == right.kind == "list":
        raise unsupported("it compares a whole list, or a JSON column")
    if left.sql is None:
        is_equal = left == right
        return Test.of(sa.true() if is_equal else sa.false())
    if right.sql is None:
        return one_of(left, [right.constant])
    _check_case(left, right)
    return Test.of(left.sql == right.sql) if left.kind == right.kind else never(left, right)


def _as_number(operand: Operand) -> Operand | None:
    """What classic JSON Logic makes of an operand beside a number. None if it is no number."""
    if operand.kind == "number":
        return operand
    if operand.kind != "text" or operand.stored_as in ("date", "timestamp"):
        return None
    if operand.stored_as == "int":
        return Operand("number", operand.stored, stored_as="int")
    if operand.sql is not None:
        raise unsupported("it compares a column of text with a number or a boolean")
    text = operand.constant
    if not _NUMBER.fullmatch(text):
        return None
    return constant(int(Decimal(text)) if Decimal(text) % 1 == 0 else float(text))


def loosely_equal(left: Operand, right: Operand) -> Test:
    """Classic `==`, which reads a boolean or a numeric string as a number."""
    if left.kind in _CONTAINERS or right.kind in _CONTAINERS:
        return failing(left, right)
    if left.kind == right.kind:
        return equal(left, right)
    first, second = (_bit(one) if one.kind == "bool" else _as_number(one) for one in (left, right))
    return equal(first, second) if first and second else never(left, right)


def _bit(value: Operand) -> Operand:
    if value.sql is None:
        return constant(int(value.constant))
    return Operand("number", sa.cast(value.sql, sa.Integer), stored_as="int")


def ordered(sign: str, left: Operand, right: Operand) -> Test:
    """CEL's `<` and the like, which convert nothing."""
    if left.kind != right.kind or left.kind in _CONTAINERS:
        return failing(left, right)
    first, second = bound(left, right), bound(right, left)
    if left.kind == "text":
        if left.is_ascii_only or right.is_ascii_only:
            raise unsupported("it orders the result of lower")
        first, second = (
            first.collate("C"),
            second.collate("C"),
        )  # By code point, as the engine does.
    return Test.of(ORDERINGS[sign](first, second))


def loosely_ordered(sign: str, left: Operand, right: Operand) -> Test:
    """Classic `<` and the like, which order two dates in time, and read numeric strings."""
    if left.kind == right.kind == "text":
        return ordered(sign, _as_time(left), _as_time(right))
    if {left.kind, right.kind} - {"text", "number"}:
        return failing(left, right)
    first, second = _as_number(left), _as_number(right)
    return ordered(sign, first, second) if first and second else failing(left, right)


def _as_time(text: Operand) -> Operand:
    if text.stored_as == "timestamp":
        return Operand("time", text.stored)
    if text.stored_as == "date":
        return Operand("time", sa.func.timezone("UTC", sa.cast(text.stored, sa.DateTime)))
    if text.sql is None and (found := _MOMENT.fullmatch(text.constant)):
        return moment(text.constant + ("" if found[1] else "T00:00:00Z"))
    raise unsupported("JSON Logic's < orders text only here if it is a date; write it in CEL")


def has_part(name: str, text: Operand, part: Operand) -> Test:
    """`starts_with`, `ends_with` or `cel.contains`. Unlike LIKE, they give % no meaning."""
    if (text.kind, part.kind) != ("text", "text"):
        return failing(text, part)
    _check_case(text, part)
    if part.sql is None and not can_be_stored(part.constant):
        return never(text)
    if part.constant == "":
        return never(text).negated()
    whole, sought = bound(text), bound(part)
    if name == "starts_with":
        return Test.of(sa.func.starts_with(whole, sought, type_=sa.Boolean))
    if name == "ends_with":
        return Test.of(sa.func.right(whole, sa.func.length(sought)) == sought)
    return Test.of(sa.func.strpos(whole, sought) > 0)


def truthy(value: Operand) -> Test:
    """A value that is used as a test. An absent one is false for certain."""
    if value.kind == "object":
        raise unsupported("it tests a whole JSON column")
    if value.sql is None:
        return Test.of(sa.true() if value.constant else sa.false())
    if value.kind == "list":
        is_set = sa.func.cardinality(value.sql) > 0
    else:
        is_set = one_of(value, ["", 0, False]).false
    return Test(is_set, is_set.is_not(True), sa.true())
