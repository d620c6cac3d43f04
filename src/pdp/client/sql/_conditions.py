"""Walks a plan's JSON Logic, and builds the SQL for its `and`s, `or`s, loops and paths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sqlalchemy as sa

from pdp.client.sql import _arrays, _tests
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


@dataclass(frozen=True)
class Translator:
    id_column: Any
    columns: Mapping[str, Any]
    variables: Mapping[str, Operand] = field(default_factory=dict)
    """The item of each enclosing loop, by name. That of a classic loop has the empty name."""
    depth: int = 0
    """The number of enclosing loops."""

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
            case "cel.dict", []:
                return Operand("object", constant={})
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
        if inner := [key for key in self.columns if key.startswith(f"{name}.")]:
            # As in `attributes_of`, an object is there if any part of it is.
            parts = (of_column(f"the attribute {k!r}", self.columns.get(k)) for k in (name, *inner))
            return Operand("object", sa.case((sa.or_(*(~part.is_null for part in parts)), 1)))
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
            return _arrays.membership(name, left, right, self.depth)
        if name in _PARTS:
            return _tests.has_part(name, left, right)
        if name == "intersects":
            return _arrays.intersects(left, right, self.depth)
        if name == "cel.truth":
            return _tests.one_of(left, [True]) if left.kind == "bool" else failing(left)
        if (left.kind, right.kind) != ("text", "text"):
            return failing(left, right)
        raise unsupported(f"the operator {name}")

    def _holds_null(self, name: str, haystack: Operand) -> Test:
        if haystack.kind == "list":
            return _arrays.some(haystack, lambda item: Test.of(item.is_null), self.depth)
        return self._comparison(name, [constant("null"), haystack])

    def _loop(self, name: str, operands: list[Any]) -> Test:
        items, variable = self.value(operands[0]), operands[1] if len(operands) == 3 else ""
        if items is ABSENT:
            return _UNSURE
        if items.kind == "object":
            raise unsupported("it loops over a JSON column; use an array")

        def body(item: Operand) -> Test:
            variables = {**self.variables, variable: item}
            test = replace(self, variables=variables, depth=self.depth + 1).test(operands[-1])
            return test.negated() if name == "cel.all" else test

        if items.kind == "list":
            found = _arrays.some(items, body, self.depth)
        else:
            found = failing(items) if variable else never(items)
        return found.negated() if name in ("none", "cel.all") else found
