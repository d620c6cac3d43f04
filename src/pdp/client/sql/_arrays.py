"""Tests of an array's items, in SQL."""

from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from pdp.client.sql import _tests
from pdp.client.sql._columns import Operand, as_text, of_column
from pdp.client.sql._tests import Test, failing, never
from pdp.client.sql._values import unsupported


class _HasItem(FunctionElement[bool]):
    """`EXISTS` over an array. Its operands are the array, a name for its items, and a test.

    It is not a `select()`, because SQLAlchemy correlates a subquery only with the select that is
    next around it. An attribute that is a subquery would then read every row of the table.
    """

    type = sa.Boolean()
    inherit_cache = True


@compiles(_HasItem)
def _write_has_item(element: _HasItem, compiler: Any, **options: Any) -> str:
    array, name, test = (compiler.process(clause, **options) for clause in element.clauses)
    return f"(EXISTS (SELECT FROM unnest({array}) AS {name} (item) WHERE {test}))"


def some(items: Operand, body: Callable[[Operand], Test], depth: int) -> Test:
    """Whether an item of an array satisfies `body`. `depth` counts the loops around this one."""
    name = f"pdp_items_{depth}"
    item = sa.literal_column(f"{name}.item", items.sql.type.item_type)
    test = body(of_column("an array's item", item))

    def has(clause: Any) -> Any:
        return _HasItem(items.sql, sa.literal_column(name), clause)

    true, false = has(test.true), sa.and_(~items.is_null, ~has(test.false.is_not(True)))
    is_safe = test.is_safe if test.is_safe is sa.true() else true | ~has(test.is_safe.is_not(True))
    return Test(true, false, is_safe)


def membership(name: str, needle: Operand, haystack: Operand, depth: int) -> Test:
    if haystack.kind == "object":
        raise unsupported("it searches a JSON column; use an array")
    if haystack.kind == "list" and needle.kind == "list" and name != "cel.in":
        return never(needle, haystack)
    if haystack.kind == "list" and haystack.sql is None:
        return _tests.one_of(needle, haystack.constant)
    if haystack.kind == "list":
        # A NULL in the array is an item that differs, not an absent value.
        found = some(haystack, lambda item: _tests.equal(item, needle), depth).true
        return Test(found, sa.and_(never(needle, haystack).false, ~found), sa.true())
    if name != "in":
        return failing(haystack)
    if haystack.kind != "text":
        return never(needle, haystack)
    if (text := as_text(needle)).kind != "text":
        raise unsupported("it looks for something other than a text inside a text")
    is_inside = _tests.has_part("cel.contains", haystack, text).true
    is_inside = sa.and_(is_inside, _tests.truthy(haystack).true)
    return Test(is_inside, never(needle, haystack).false & is_inside.is_not(True), sa.true())


def intersects(left: Operand, right: Operand, depth: int) -> Test:
    if "object" in (left.kind, right.kind):
        raise unsupported("it searches a JSON column; use an array")
    if (left.kind, right.kind) != ("list", "list"):
        return failing(left, right)
    items, other = (right, left) if left.sql is None else (left, right)
    found = some(items, lambda item: membership("in", item, other, depth + 1), depth).true
    return Test(found, sa.and_(never(left, right).false, ~found), sa.true())
