"""What can be proven of conditions without a request. Where nothing is proven, the answer is no."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from pdp.base.formats.strict_json import dump
from pdp.engine.analysis.nodes import as_logic, data_with, operands_of, paths_read, verdict
from pdp.engine.analysis.samples import ABSENT, KNOWN_VALUES, constants_of, samples
from pdp.engine.conditions.tree import Call, If, Junction, Literal, Node, Not, Path, Var
from pdp.engine.conditions.values import read_number

_MOST_CASES = 32
_MATCHING = ("true", "unsure")


def tests_of(node: Node) -> list[Node]:
    """The parts that must all hold, however that is spelt."""
    return _parts(node, "and")


def _parts(node: Node, operator: str) -> list[Node]:
    parts = []
    for part in operands_of(node, operator):
        same = _respelt(part)
        parts += [part] if same is None else _parts(same, operator)
    return parts


def _respelt(node: Node) -> Node | None:
    match node:
        case Not(Not(inner)):
            return inner
        case Not(Junction(operator, operands)):
            return Junction("or" if operator == "and" else "and", tuple(map(Not, operands)))
        case If(((test, result),), Literal(False | None)):
            return Junction("and", (test, result))
    return None


def cases_of(tests: Sequence[Node]) -> list[list[Node]]:
    """Lists of tests, one of which holds whenever all of `tests` do."""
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
    paths = set(paths_read(node))
    return (paths.pop() or None) if len(paths) == 1 else None


@lru_cache(maxsize=4096)
def _spelling(node: Node) -> bytes:
    return dump(as_logic(node))


def _is_word(value: Any) -> bool:
    """A string that `==` takes for nothing but itself."""
    return type(value) is str and read_number(value) is None


def _choices(node: Node) -> list[Any] | None:
    """The only values of its path that can make the node true."""
    match node:
        case Call("==" | "===", (Var(_, None), Literal(value)) | (Literal(value), Var(_, None))):
            return [value] if _is_word(value) else None
        case Call("in" | "in_list", (Var(_, None), Literal(list() as values))):
            return values if all(type(value) is str for value in values) else None
        case Junction("or", operands):
            options = [_choices(operand) for operand in operands]
            if None not in options:
                return [value for option in options for value in option or ()]
    return None


def _verdict_on(tests: Iterable[Node], path: Path, value: Any) -> str:
    """Of all the tests together. An error counts as false, for it is no match."""
    data, result = {} if value is ABSENT else data_with({path: value}), "true"
    for test in tests:
        if (own := verdict(test, data)) not in _MATCHING:
            return "false"
        result = own if own == "unsure" else result
    return result


def _narrows(test: Node, wider: Node) -> bool:
    match test, wider:
        case (
            Call("starts_with" | "ends_with" as end, (Var(path, None), Literal(str() as long))),
            Call(other, (Var(same, None), Literal(str() as short))),
        ) if (end, path) == (other, same) and short:
            return long.startswith(short) if end == "starts_with" else long.endswith(short)
    return False


class Assumption:
    """That all of some tests hold."""

    def __init__(self, tests: Sequence[Node]) -> None:
        self._tests = tests
        self._written = set(map(_spelling, tests))
        self._on: dict[Path, list[Node]] = {}
        for test in tests:
            if path := _only_path(test):
                self._on.setdefault(path, []).append(test)
        self.values: dict[Path, list[Any]] = {}
        for path, on_path in self._on.items():
            listed = (c for c in (KNOWN_VALUES.get(path), *map(_choices, on_path)) if c is not None)
            if (fewest := min(listed, key=len, default=None)) is not None:
                self._restrict(path, fewest)
        if ("tool",) in self.values:
            self._restrict(("resource", "type"), ["tool"])
            self._restrict(("resource", "id"), self.values["tool",])

    def _restrict(self, path: Path, values: Iterable[Any]) -> None:
        tests = self._on.get(path, ())
        self.values[path] = [v for v in values if _verdict_on(tests, path, v) != "false"]

    def _possible(self, path: Path, asked: Node | None = None) -> list[tuple[Any, str]] | None:
        """Values that stand for all that the path may have, each with how surely it is allowed."""
        if (values := self.values.get(path, KNOWN_VALUES.get(path))) is not None:
            return [(value, "true") for value in values]
        plain = [test for test in self._on.get(path, ()) if constants_of(test) is not None]
        tried = samples(path, plain if asked is None else [*plain, asked])
        if tried is None:
            return None
        return [(v, how) for v in tried if (how := _verdict_on(plain, path, v)) != "false"]

    def is_impossible(self) -> bool:
        if [] in self.values.values() or any(self._possible(path) == [] for path in self._on):
            return True
        return any(
            (isinstance(test, Not) and _spelling(test.operand) in self._written)
            or (not any(True for _ in paths_read(test)) and verdict(test, {}) not in _MATCHING)
            for test in self._tests
        )

    def implies(self, test: Node, *, doubts_carry_over: bool) -> bool:
        """Unless doubts carry over, `test` must be true even where the assumption is unsure.

        An error will do in place of true, since it also ends the search for a rule.
        """
        if not any(True for _ in paths_read(test)):
            return verdict(test, {}) == "true"
        if doubts_carry_over and _spelling(test) in self._written:
            return True
        if path := _only_path(test):
            if any(_narrows(known, test) for known in self._on.get(path, ())):
                return True
            if (possible := self._possible(path, test)) is not None:
                results = (
                    (verdict(test, {} if v is ABSENT else data_with({path: v})), how)
                    for v, how in possible
                )
                return all(
                    result in ("true", "error") or (doubts_carry_over and result == how)
                    for result, how in results
                )
        options = _parts(test, "or")
        return len(options) > 1 and any(
            all(
                self.implies(part, doubts_carry_over=doubts_carry_over) for part in tests_of(option)
            )
            for option in options
        )
