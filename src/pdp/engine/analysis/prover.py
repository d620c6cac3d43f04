"""Proves facts about conditions without a request: that one cannot hold, or implies another.

For example, `args.amount > 100` implies `args.amount > 50`, and contradicts `args.amount < 10`. The
method is to evaluate the tests of one path on a few values that represent all others (see
`samples`). It is incomplete: an answer of false means only that nothing was proven.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from pdp.base.formats.strict_json import dump
from pdp.engine.analysis.nodes import data_with, verdict
from pdp.engine.analysis.samples import ABSENT, KNOWN_VALUES, constants_of, samples
from pdp.engine.conditions.reads import paths_read
from pdp.engine.conditions.tree import (
    Call,
    If,
    Junction,
    Literal,
    Node,
    Not,
    Path,
    Var,
    operands_of,
)
from pdp.engine.conditions.values import read_number
from pdp.engine.conditions.writing import as_logic

_MOST_CASES = 32
_MATCHING = ("true", "unsure")


def tests_of(node: Node) -> list[Node]:
    """Splits a condition into tests that must all hold: `not (a or b)` into `not a`, `not b`."""
    return _parts(node, "and")


def _parts(node: Node, operator: str) -> list[Node]:
    parts = []
    for part in operands_of(node, operator):
        rewritten = _rewritten(part)
        parts += [part] if rewritten is None else _parts(rewritten, operator)
    return parts


def _rewritten(node: Node) -> Node | None:
    """An equivalent node that may split further, as by De Morgan's laws. None if there is none."""
    match node:
        case Not(Not(inner)):
            return inner
        case Not(Junction(operator, operands)):
            return Junction("or" if operator == "and" else "and", tuple(map(Not, operands)))
        case If(((test, result),), Literal(False | None)):
            return Junction("and", (test, result))
    return None


def cases_of(tests: Sequence[Node]) -> list[list[Node]]:
    """Expands the `or`s among the tests into cases: `a and (b or c)` gives `[a, b]` and `[a, c]`.

    Whenever all of `tests` hold, all the tests of some case do. An `or` stays whole if it reads
    only one path, or if expanding it would give too many cases.
    """
    cases: list[list[Node]] = [[]]
    for test in tests:
        options, split = _parts(test, "or"), [[test]]
        if len(options) > 1 and _only_path(test) is None:
            split = [case for option in options for case in cases_of(tests_of(option))]
        if len(cases) * len(split) > _MOST_CASES:
            split = [[test]]
        cases = [case + more for case in cases for more in split]
    return cases


@lru_cache(maxsize=4096)
def _only_path(node: Node) -> Path | None:
    """The path that the node reads, if it reads exactly one."""
    paths = set(paths_read(node))
    return (paths.pop() or None) if len(paths) == 1 else None


@lru_cache(maxsize=4096)
def _as_json(node: Node) -> bytes:
    return dump(as_logic(node))


def _is_non_numeric_text(value: Any) -> bool:
    """Whether the value is a string that, under `==`, equals nothing but itself."""
    return type(value) is str and read_number(value) is None


def _allowed_values(node: Node) -> list[Any] | None:
    """The only values of its path that can make the node true. None if they cannot be listed."""
    match node:
        case Call("==" | "===", (Var(_, None), Literal(value)) | (Literal(value), Var(_, None))):
            return [value] if _is_non_numeric_text(value) else None
        case Call("in" | "in_list", (Var(_, None), Literal(list() as values))):
            return values if all(type(value) is str for value in values) else None
        case Junction("or", operands):
            options = [_allowed_values(operand) for operand in operands]
            if None not in options:
                return [value for option in options for value in option or ()]
    return None


def _verdict_on(tests: Iterable[Node], path: Path, value: Any) -> str:
    """The verdict of all the tests together, if the path has this value.

    An error counts as false, because it is not a match.
    """
    data, result = {} if value is ABSENT else data_with({path: value}), "true"
    for test in tests:
        if (own := verdict(test, data)) not in _MATCHING:
            return "false"
        result = own if own == "unsure" else result
    return result


def _narrows(test: Node, wider: Node) -> bool:
    """Whether `test` implies `wider` because it asks for a longer prefix or suffix of one path."""
    match test, wider:
        case (
            Call("starts_with" | "ends_with" as end, (Var(path, None), Literal(str() as long))),
            Call(other, (Var(same, None), Literal(str() as short))),
        ) if (end, path) == (other, same) and short:
            return long.startswith(short) if end == "starts_with" else long.endswith(short)
    return False


class Assumption:
    """Assumes that all the given tests hold, and answers what follows from that.

    `values` has every value that a path can then have, for the paths where those can be listed.
    """

    def __init__(self, tests: Sequence[Node]) -> None:
        self._tests = tests
        self._test_texts = set(map(_as_json, tests))
        self._tests_by_path: dict[Path, list[Node]] = {}
        for test in tests:
            if path := _only_path(test):
                self._tests_by_path.setdefault(path, []).append(test)
        self.values: dict[Path, list[Any]] = {}
        for path, on_path in self._tests_by_path.items():
            listed = (
                c for c in (KNOWN_VALUES.get(path), *map(_allowed_values, on_path)) if c is not None
            )
            if (fewest := min(listed, key=len, default=None)) is not None:
                self._restrict(path, fewest)
        if ("tool",) in self.values:
            self._restrict(("resource", "type"), ["tool"])
            self._restrict(("resource", "id"), self.values["tool",])

    def _restrict(self, path: Path, values: Iterable[Any]) -> None:
        tests = self._tests_by_path.get(path, ())
        self.values[path] = [v for v in values if _verdict_on(tests, path, v) != "false"]

    def _possible_values(
        self, path: Path, asked: Node | None = None
    ) -> list[tuple[Any, str]] | None:
        """Returns values that represent all that the path can have, or None if it cannot tell.

        Each comes with the assumed tests' verdict on it, "true" or "unsure". The values also cover
        every result of the test `asked`.
        """
        if (values := self.values.get(path, KNOWN_VALUES.get(path))) is not None:
            return [(value, "true") for value in values]
        comparisons = [
            test for test in self._tests_by_path.get(path, ()) if constants_of(test) is not None
        ]
        tried = samples(path, comparisons if asked is None else [*comparisons, asked])
        if tried is None:
            return None
        return [
            (v, assumed) for v in tried if (assumed := _verdict_on(comparisons, path, v)) != "false"
        ]

    def is_impossible(self) -> bool:
        """Whether it is proven that no request meets all the tests."""
        if [] in self.values.values() or any(
            self._possible_values(path) == [] for path in self._tests_by_path
        ):
            return True
        return any(
            (isinstance(test, Not) and _as_json(test.operand) in self._test_texts)
            or (not any(True for _ in paths_read(test)) and verdict(test, {}) not in _MATCHING)
            for test in self._tests
        )

    def may_fail(self, test: Node) -> bool:
        """Whether a value that the assumed tests admit is known to make `test` an error."""
        tried = [(path, v) for path in set(paths_read(test)) for v in self.values.get(path, ())]
        if (path := _only_path(test)) and path in self._tests_by_path:
            tried += [(path, value) for value, _ in self._possible_values(path, test) or ()]
        return any(
            verdict(test, data_with({path: value})) == "error"
            for path, value in tried
            if value is not ABSENT
        )

    def implies(self, test: Node, *, allow_unsure: bool) -> bool:
        """Whether it is proven that `test` is true for every request that meets the assumption.

        With `allow_unsure`, `test` may be unsure where the assumption is unsure. Without it, `test`
        must be true there too. An error counts as true, because it also ends the search for a rule.
        """
        if not any(True for _ in paths_read(test)):
            return verdict(test, {}) == "true"
        if allow_unsure and _as_json(test) in self._test_texts:
            return True
        if path := _only_path(test):
            if any(_narrows(known, test) for known in self._tests_by_path.get(path, ())):
                return True
            if (possible := self._possible_values(path, test)) is not None:
                results = (
                    (verdict(test, {} if v is ABSENT else data_with({path: v})), assumed)
                    for v, assumed in possible
                )
                return all(
                    result in ("true", "error") or (allow_unsure and result == assumed)
                    for result, assumed in results
                )
        options = _parts(test, "or")
        return len(options) > 1 and any(
            all(self.implies(part, allow_unsure=allow_unsure) for part in tests_of(option))
            for option in options
        )
