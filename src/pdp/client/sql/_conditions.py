"""Walks a plan's JSON Logic, and builds the SQL for its `and`s, `or`s, loops and paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sqlalchemy as sa

from pdp.client.sql import _tests
from pdp.client.sql._columns import ABSENT, ERROR, Operand, as_text, of_column
from pdp.client.sql._tests import ORDERINGS, Test, failing, never
from pdp.client.sql._values import computed, constant, unsupported

_ATTRIBUTES = "resource.attributes"
_UNSURE = Test(sa.false(), sa.false(), sa.true())
_FAILED = Test(sa.false(), sa.false(), sa.false())
_EQUALITIES = {
    **dict.fromkeys(("==", "!="), _tests.loosely_equal),
    **dict.fromkeys(("===", "!==", "cel.==", "cel.!="), _tests.equal),
}
_MEMBERSHIPS = ("in", "in_list", "cel.in")
_PARTS = ("starts_with", "ends_with", "cel.contains")
_PATTERNS = ("matches", "glob", "path_within")
_COMPARISONS = (
    *(*_EQUALITIES, *ORDERINGS, *(f"cel.{sign}" for sign in ORDERINGS)),
    *(*_MEMBERSHIPS, *_PARTS, *_PATTERNS, "intersects", "cel.truth"),
)
_LOOPS = ("some", "none", "cel.exists", "cel.all")


def _parts(logic: Any) -> tuple[str, list[Any]]:
    if not isinstance(logic, dict):
        return "", []
    ((name, operands),) = logic.items()
    return name, operands if isinstance(operands, list) else [operands]


def _any(tests: list[Test]) -> Test:
    true = sa.or_(sa.false(), *(test.true for test in tests))
    is_safe = sa.or_(sa.and_(sa.true(), *(test.is_safe for test in tests)), true)
    return Test(true, sa.and_(sa.true(), *(test.false for test in tests)), is_safe)


def _some(items: Operand, body: Callable[[Operand], Test]) -> Test:
    """Whether an item of an array satisfies `body`."""
    table = sa.func.unnest(items.sql).table_valued(sa.column("item", items.sql.type.item_type))
    table = table.render_derived()
    test = body(of_column("an array's item", table.c.item))

    def has(clause: Any) -> Any:
        return sa.exists().select_from(table).where(clause).correlate_except(table)

    true, false = has(test.true), sa.and_(~items.is_null, ~has(test.false.is_not(True)))
    is_safe = test.is_safe if test.is_safe is sa.true() else true | ~has(test.is_safe.is_not(True))
    return Test(true, false, is_safe)


@dataclass(frozen=True)
class Translator:
    id_column: Any
    columns: Mapping[str, Any]
    variables: Mapping[str, Operand] = field(default_factory=dict)
    """The item of each enclosing loop, by name. That of a classic loop has the empty name."""

    def test(self, logic: Any) -> Test:
        name, operands = _parts(logic)
        match name, operands:
            case "or", _:
                return _any([*map(self.test, operands)])
            case "and", _:
                return _any([self.test(operand).negated() for operand in operands]).negated()
            case "!" | "!!", [operand]:
                return self.test(operand).negated() if name == "!" else self.test(operand)
            case "if", [operand, True, True]:
                return Test(self.test(operand).is_safe, sa.false(), sa.true())
            case "==" | "!=" | "===" | "!==", [operand, None] | [None, operand]:
                value = self.value(operand)
                test = _FAILED if value is ERROR else Test.of(value.is_null)
                return test.negated() if "!" in name else test
            case "cel.has", [{"var": str(container)}, str(key)]:
                return Test.of(self._path(f"{container}.{key}").is_null).negated()
            case _ if name in _LOOPS:
                return self._loop(name, operands)
            case "cel.in", [needle, {"cel.list": items}]:
                pairs = ([needle, item] for item in items if item is not None)
                return _any([self.test({"cel.==": pair}) for pair in pairs])
            case "in" | "in_list", [None, haystack]:
                return self._holds_null(name, self.value(haystack))
            case _ if name in _COMPARISONS:
                return self._comparison(name, [*map(self.value, operands)])
        value = self.value(logic)
        return _FAILED if value is ERROR else _tests.truthy(value)

    def value(self, logic: Any) -> Operand:
        name, operands = _parts(logic)
        match name, operands:
            case "", _:
                return constant(logic)
            case "var", [str(path)]:
                return self._path(path)
            case "cel.var", [str(path)] if path in self.variables:
                return self.variables[path]
            case "cel.index" | "cel.not_null", [{"var": str(container)}, str(key)]:
                return self._path(f"{container}.{key}")
            case "cel.list" | "cel.dict" | "cel.var" | "var", _:
                raise unsupported("it reads inside an array's item, or builds a list or a map")
            case "/", [1, 0]:
                return ERROR
        return computed(name, [*map(self.value, operands)])

    def _path(self, path: str) -> Operand:
        if "" in self.variables and not path.startswith("$."):
            if path:
                raise unsupported("it reads inside an array's item")
            return self.variables[""]
        path = path.removeprefix("$.")
        if path == "resource.id":
            if (found := as_text(of_column("the id", self.id_column))).kind != "text":
                raise ValueError("the id must be a column of text, integers or UUIDs")
            return found
        name = path.removeprefix(f"{_ATTRIBUTES}.")
        if name not in self.columns:
            raise ValueError(
                f"the plan reads the attribute {name!r}; map it to a column, "
                "or to None if your resources never have it"
            )
        return of_column(f"the attribute {name!r}", self.columns[name])

    def _comparison(self, name: str, values: list[Operand]) -> Test:
        if any(value is ERROR for value in values):
            return _FAILED
        if any(value is ABSENT for value in values):
            return _UNSURE
        left, right = values[0], values[-1]
        if name in _EQUALITIES:
            test = _EQUALITIES[name](left, right)
            return test.negated() if "!" in name else test
        if len(values) == 3:
            halves = [self._comparison(name, pair) for pair in (values[:2], values[1:])]
            both = _any([half.negated() for half in halves]).negated()
            is_safe = sa.and_(*(half.is_safe for half in halves))
            return Test(both.true, sa.and_(both.false, is_safe), is_safe)
        if (sign := name.removeprefix("cel.")) in ORDERINGS:
            return (_tests.loosely_ordered if sign == name else _tests.ordered)(sign, left, right)
        if name in _MEMBERSHIPS:
            return _membership(name, left, right)
        if name in _PARTS:
            return _tests.has_part(name, left, right)
        if name == "intersects":
            return _intersects(left, right)
        if name == "cel.truth":
            return _tests.one_of(left, [True]) if left.kind == "bool" else failing(left)
        if (left.kind, right.kind) != ("text", "text"):
            return failing(left, right)
        raise unsupported(f"the operator {name}")

    def _holds_null(self, name: str, haystack: Operand) -> Test:
        if haystack.kind == "list":
            return _some(haystack, lambda item: Test.of(item.is_null))
        return self._comparison(name, [constant("null"), haystack])

    def _loop(self, name: str, operands: list[Any]) -> Test:
        items, variable = self.value(operands[0]), operands[1] if len(operands) == 3 else ""
        if items is ABSENT:
            return _UNSURE
        if items.kind == "object":
            raise unsupported("it loops over a JSON column; use an array")

        def body(item: Operand) -> Test:
            test = replace(self, variables={**self.variables, variable: item}).test(operands[-1])
            return test.negated() if name == "cel.all" else test

        if items.kind == "list":
            found = _some(items, body)
        else:
            found = failing(items) if variable else never(items)
        return found.negated() if name in ("none", "cel.all") else found


def _membership(name: str, needle: Operand, haystack: Operand) -> Test:
    if haystack.kind == "object":
        raise unsupported("it searches a JSON column; use an array")
    if haystack.kind == "list" and needle.kind == "list" and name != "cel.in":
        return never(needle, haystack)
    if haystack.kind == "list" and haystack.sql is None:
        return _tests.one_of(needle, haystack.constant)
    if haystack.kind == "list":
        # A NULL in the array is an item that differs, not an absent value.
        found = _some(haystack, lambda item: _tests.equal(item, needle)).true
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


def _intersects(left: Operand, right: Operand) -> Test:
    if "object" in (left.kind, right.kind):
        raise unsupported("it searches a JSON column; use an array")
    if (left.kind, right.kind) != ("list", "list"):
        return failing(left, right)
    items, other = (right, left) if left.sql is None else (left, right)
    found = _some(items, lambda item: _membership("in", item, other)).true
    return Test(found, sa.and_(never(left, right).false, ~found), sa.true())
