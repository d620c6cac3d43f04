"""The allow-list of operators, and the function behind each `Call`."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pdp.engine.conditions.operators import (
    calculations,
    clock,
    comparisons,
    folders,
    globs,
    patterns,
    related,
)
from pdp.engine.conditions.operators.cel import arithmetic, containers, scalars, times
from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.tree import (
    CEL_LOOPS,
    Call,
    Definition,
    Junction,
    Literal,
    Loop,
    Node,
    Not,
    Var,
)

Function = Callable[..., Any]
"""Takes the `EvaluationState`, then the operands' values."""


@dataclass(frozen=True, slots=True)
class Operator:
    """An operator's least and greatest number of operands, and its implementation.

    `most` is None if there is no limit. `is_test` says that the result is always a boolean.
    """

    fewest: int
    most: int | None
    function: Function | None = None
    """None for an operator that has its own node class, such as `If`, and so is not a `Call`."""
    is_test: bool = False


def _test(function: Function, most: int = 2) -> Operator:
    return Operator(2, most, function, is_test=True)


def _negated(function: Function) -> Function:
    return lambda state, left, right: not function(state, left, right)


def _or_absent(function: Function, result: Any = None) -> Function:
    """Makes a function give `result`, and be unsure, if any of its operands is absent."""

    def checked(state: EvaluationState, *operands: Any) -> Any:
        if None in operands:
            state.met_absent_value = True
            return result
        return function(state, *operands)

    return checked


def _conversion(function: Function) -> Operator:
    return Operator(1, 1, _or_absent(function))


def _arithmetic(sign: str, fewest: int = 2) -> Operator:
    return Operator(fewest, None, _or_absent(partial(arithmetic.calculate, sign)))


def _unexpanded(state: EvaluationState, name: Any) -> bool:
    raise EvaluationError("a definition cannot be used here")


ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

_CEL_OPERATORS = {
    "cel.var": Operator(1, 1),
    **dict.fromkeys(CEL_LOOPS, Operator(3, 3)),
    "cel.truth": Operator(1, 1, _or_absent(scalars.truth, False), is_test=True),
    "cel.==": _test(containers.equal),
    "cel.!=": _test(_negated(containers.equal)),
    **{f"cel.{sign}": _test(partial(containers.ordered, f)) for sign, f in ORDERINGS.items()},
    "cel.in": _test(containers.is_in),
    "cel.has": _test(_or_absent(containers.has, False)),
    "cel.is_null": _test(containers.is_null),
    "cel.not_null": Operator(2, 2, containers.not_null),
    "cel.item": Operator(2, 2, _or_absent(containers.item)),
    "cel.index": Operator(2, 2, containers.index),
    "cel.list": Operator(0, None, containers.make_list),
    "cel.dict": Operator(0, None, containers.make_map),
    "cel.size": Operator(1, 1, _or_absent(containers.size, 0)),
    **{f"cel.{sign}": _arithmetic(sign) for sign in "+*/%"},
    "cel.-": _arithmetic("-", fewest=1),
    "cel.contains": _test(scalars.contains),
    "cel.lowerAscii": _conversion(partial(scalars.change_case, scalars.TO_LOWER)),
    "cel.upperAscii": _conversion(partial(scalars.change_case, scalars.TO_UPPER)),
    "cel.int": _conversion(scalars.to_int),
    "cel.double": _conversion(scalars.to_double),
    "cel.string": _conversion(scalars.to_string),
    "cel.bool": Operator(1, 1, _or_absent(scalars.to_bool, False), is_test=True),
    "cel.timestamp": _conversion(partial(times.convert, times.read_timestamp)),
    "cel.duration": _conversion(partial(times.convert, times.read_duration)),
    **{
        f"cel.{name}": Operator(1, 2, _or_absent(partial(times.part, name)))
        for name in times.TIMESTAMP_PARTS
    },
}

OPERATORS = {
    "var": Operator(0, 2),
    "missing": Operator(0, None),
    "missing_some": Operator(2, 2),
    "if": Operator(0, None),
    "?:": Operator(3, 3),
    "and": Operator(1, None),
    "or": Operator(1, None),
    "!": Operator(1, 1),
    "!!": Operator(1, 1),
    "some": Operator(2, 2, is_test=True),
    "all": Operator(2, 2, is_test=True),
    "none": Operator(2, 2, is_test=True),
    "filter": Operator(2, 2),
    "map": Operator(2, 2),
    "reduce": Operator(2, 3),
    "==": _test(comparisons.equal),
    "!=": _test(_negated(comparisons.equal)),
    "===": _test(comparisons.strictly_equal),
    "!==": _test(_negated(comparisons.strictly_equal)),
    "<": _test(partial(comparisons.ordered, operator.lt), most=3),
    "<=": _test(partial(comparisons.ordered, operator.le), most=3),
    ">": _test(partial(comparisons.ordered, operator.gt)),
    ">=": _test(partial(comparisons.ordered, operator.ge)),
    "in": _test(comparisons.contains),
    "in_list": _test(comparisons.in_list),
    "intersects": _test(comparisons.intersects),
    "starts_with": _test(partial(patterns.affix, str.startswith)),
    "ends_with": _test(partial(patterns.affix, str.endswith)),
    "matches": _test(patterns.matches),
    "glob": _test(globs.glob),
    "path_within": _test(folders.path_within),
    "in_cidr": _test(patterns.in_cidr),
    "related": Operator(1, 3, related.related, is_test=True),
    "+": Operator(1, None, partial(calculations.fold, "+")),
    "*": Operator(1, None, partial(calculations.fold, "*")),
    "min": Operator(1, None, partial(calculations.fold, "min")),
    "max": Operator(1, None, partial(calculations.fold, "max")),
    "-": Operator(1, 2, calculations.subtract),
    "/": Operator(2, 2, calculations.divide),
    "%": Operator(2, 2, calculations.remainder),
    "cat": Operator(0, None, calculations.concatenate),
    "substr": Operator(2, 3, calculations.substring),
    "lower": Operator(1, 1, calculations.lower),
    "local_hour": Operator(2, 2, clock.local_hour),
    "local_weekday": Operator(2, 2, clock.local_weekday),
    "merge": Operator(0, None, calculations.merge),
    # The parser replaces this with the definition, if it is given the definitions.
    "def": Operator(1, 1, _unexpanded, is_test=True),
    **_CEL_OPERATORS,
}


def is_test(node: Node) -> bool:
    """Whether the node's value is always a boolean."""
    match node:
        case Call() | Loop():
            return OPERATORS[node.operator].is_test
        case Definition():
            return True
        case Junction():
            return all(map(is_test, node.operands))
        case Literal():
            return type(node.value) is bool
        case _:
            return isinstance(node, Not)


def bind(call: Call) -> Function:
    """Returns the function for a call, specialised for what the tree shows of its operands.

    For example, a literal pattern is compiled once. A comparison with a literal null only asks
    whether a value is present, so it gets a function that never sets `met_absent_value`.
    """
    function = OPERATORS[call.operator].function
    assert function is not None
    nulls = [isinstance(node, Literal) and node.value is None for node in call.operands]
    match call.operator, call.operands:
        case "==" | "===", _ if any(nulls):
            return lambda state, left, right: left is right
        case "!=" | "!==", _ if any(nulls):
            return lambda state, left, right: left is not right
        case "cat", _ if any(nulls):
            return lambda state, *values: function(
                state, *(value for value, null in zip(values, nulls, strict=True) if not null)
            )
        case "in", (Literal(None), _):
            return _contains_null
        case "in", (_, Literal(list() as items)):
            return _in_literal_list(items)
        case "in", (_, haystack) if _is_computed(haystack):
            return partial(function, computed=True)
        case "in_list", operands:
            return partial(function, search=bind(Call("in", operands)))
        case "intersects", operands if any(map(_is_computed, operands)):
            return partial(function, computed=True)
        case "matches", (_, Literal(pattern)):
            return partial(function, regex=patterns.compile_regex(pattern, capture=False))
        case "glob", (_, Literal(pattern)):
            regex = patterns.compile_regex(globs.as_regex(pattern), capture=False)
            return partial(function, regex=regex)
        case "cel.in", (Literal(None), _):
            return partial(function, seeks_null=True)
        case "cel.list" | "cel.dict", _:
            return partial(function, nulls=sum(nulls))
        case "related", (_, _, name) if not isinstance(name, Literal):
            return partial(function, is_computed=True)
        case "in_cidr", (_, Literal(ranges)):
            listed = ranges if isinstance(ranges, list) else [ranges]
            return partial(function, networks=[patterns.parse_network(item) for item in listed])
    return function


def _is_computed(node: Node) -> bool:
    return not isinstance(node, Var | Literal)


def _contains_null(state: EvaluationState, needle: None, haystack: Any) -> bool:
    """`in` that looks for a literal null, which does not count as an absent value."""
    met_before = state.met_absent_value
    found = comparisons.contains(state, needle, haystack)
    state.met_absent_value = met_before or haystack is None
    return found


def _in_literal_list(items: list[Any]) -> Function:
    """`in` with a literal list, which is searched as a set."""
    members = frozenset(map(comparisons.member_key, items))

    def is_member(state: EvaluationState, needle: Any, _: Any) -> bool:
        if type(needle) is str:
            return needle in members
        if needle is None:
            state.met_absent_value = True
        elif type(needle) is int:
            state.scan(needle.bit_length())
        return comparisons.member_key(needle) in members

    return is_member
