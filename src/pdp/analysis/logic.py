"""What can be proven of conditions without a request. Where nothing is proven, the answer is no."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pdp.analysis.reading import as_logic, data_with, operands_of, paths_read, verdict
from pdp.engine.tree import Call, Literal, Node, Path, Var
from pdp.engine.values import is_number, read_number
from pdp.formats.strict_json import dump

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "===": "==="}


class _Range(NamedTuple):
    """The second member of each end moves it inwards where that end is left out."""

    low: tuple[float, int] = (-math.inf, 0)
    high: tuple[float, int] = (math.inf, 0)


def _comparison(node: Node) -> tuple[Path, str, Any] | None:
    """A plain `var`, an operator, and a literal."""
    if not isinstance(node, Call) or len(node.operands) != 2:
        return None
    (left, right), operator = node.operands, node.operator
    if isinstance(left, Literal) and operator in _MIRRORED:
        left, right, operator = right, left, _MIRRORED[operator]
    if isinstance(left, Var) and left.path and left.default is None and isinstance(right, Literal):
        return left.path, operator, right.value
    return None


def _is_word(value: Any) -> bool:
    """A string that `==` takes for nothing but itself."""
    return type(value) is str and bool(value.strip()) and read_number(value) is None


def _choices(node: Node) -> tuple[Path, list[Any]] | None:
    """The only values of a path that can make the node true."""
    path, operator, value = _comparison(node) or ((), "", None)
    if operator in ("==", "===") and _is_word(value):
        return path, [value]
    if operator == "in" and isinstance(value, list) and all(type(v) is str for v in value):
        return path, value
    return None


def _range(node: Node) -> tuple[Path, _Range] | None:
    path, operator, value = _comparison(node) or ((), "", None)
    if value is None or not is_number(value):
        return None
    ranges = {
        "<": _Range(high=(value, -1)),
        "<=": _Range(high=(value, 0)),
        ">": _Range(low=(value, 1)),
        ">=": _Range(low=(value, 0)),
        "==": _Range((value, 0), (value, 0)),
    }
    return (path, ranges[operator]) if operator in ranges else None


class Assumption:
    """That all of some tests hold."""

    def __init__(self, tests: Sequence[Node]) -> None:
        self._tests = tests
        self._written = {dump(as_logic(test)) for test in tests}
        self.values: dict[Path, list[Any]] = {}
        self._ranges: dict[Path, _Range] = {}
        for path, values in filter(None, map(_choices, tests)):
            on_path = [test for test in tests if set(paths_read(test)) == {path}]
            self.values[path] = [
                value
                for value in self.values.get(path, values)
                if all(
                    verdict(test, data_with({path: value})) in ("true", "unsure")
                    for test in on_path
                )
            ]
        for path, narrower in filter(None, map(_range, tests)):
            known = self._ranges.get(path, _Range())
            self._ranges[path] = _Range(
                max(known.low, narrower.low), min(known.high, narrower.high)
            )

    def is_impossible(self) -> bool:
        if [] in self.values.values() or any(r.low > r.high for r in self._ranges.values()):
            return True
        for test in self._tests:
            options = operands_of(test, "or")
            if len(options) > 1 and all(
                Assumption(operands_of(o, "and")).is_impossible() for o in options
            ):
                return True
            if not any(True for _ in paths_read(test)) and verdict(test, {}) in ("false", "error"):
                return True
        return False

    def implies(self, test: Node, *, doubts_carry_over: bool) -> bool:
        """Unless doubts carry over, `test` must be true even where the assumption is unsure."""
        paths = set(paths_read(test))
        if not paths:
            return verdict(test, {}) == "true"
        if len(paths) == 1 and (path := next(iter(paths))) in self.values:
            return all(
                verdict(test, data_with({path: value})) == "true" for value in self.values[path]
            )
        if doubts_carry_over and dump(as_logic(test)) in self._written:
            return True
        if doubts_carry_over and (bound := _range(test)) and bound[0] in self._ranges:
            known, wider = self._ranges[bound[0]], bound[1]
            # `==` is false of an absent value, though an ordering reads it as zero.
            return wider.low != wider.high and wider.low <= known.low and known.high <= wider.high
        options = operands_of(test, "or")
        return len(options) > 1 and any(
            all(
                self.implies(part, doubts_carry_over=doubts_carry_over)
                for part in operands_of(option, "and")
            )
            for option in options
        )
