"""Parses JSON Logic into the typed tree, and refuses what could never be evaluated."""

import difflib
import math
from functools import lru_cache
from typing import Any

from pdp.base.errors import BadInput, Location
from pdp.engine.conditions.operators.clock import zone
from pdp.engine.conditions.operators.folders import resolved
from pdp.engine.conditions.operators.patterns import compile_regex, parse_network
from pdp.engine.conditions.operators.table import OPERATORS, Operator
from pdp.engine.conditions.paths import locate
from pdp.engine.conditions.state import EvaluationError
from pdp.engine.conditions.tree import (
    Array,
    Call,
    Condition,
    If,
    Junction,
    Literal,
    Lookup,
    Loop,
    Node,
    Not,
    Reduce,
    Var,
)

# Compiling and evaluating recurse, so this limit applies however high the JSON depth setting is.
_MAX_DEPTH = 100
# A short pattern, such as \pL{400}, can compile to megabytes. So a pattern counts towards the node
# limit by the size of its compiled program.
_INSTRUCTIONS_PER_NODE = 100
_LONGEST_CACHED_PATH = 200
_NULL = Literal(None)
_LOOPS = frozenset({"some", "all", "none", "filter", "map", "reduce"})
_REFUSED = {"method": "it would call arbitrary code", "log": "it would write output"}
# What other languages call our operators, for the "did you mean" in an error.
_SUGGESTIONS = {
    "=": "==",
    "eq": "==",
    "equals": "==",
    "ne": "!=",
    "<>": "!=",
    "lt": "<",
    "lte": "<=",
    "=<": "<=",
    "gt": ">",
    "gte": ">=",
    "=>": ">=",
    "not": "!",
    "&&": "and",
    "||": "or",
    "any": "some",
    "contains": "in",
    "regex": "matches",
}


def parse_condition(logic: Any, *, max_nodes: int | None = None) -> Condition:
    """Parses a condition. Raises `BadInput`, located at the fault's path inside the condition."""
    return Condition(_Parser(max_nodes).node(logic, (), 0, True))


class _Parser:
    def __init__(self, max_nodes: int | None) -> None:
        self.max_nodes = max_nodes
        self.nodes = 0

    def count(self, nodes: int, at: Location, note: str = "") -> None:
        self.nodes += nodes
        if self.max_nodes is not None and self.nodes > self.max_nodes:
            cause = f"the condition has more than {self.max_nodes} nodes (PDP_MAX_CONDITION_NODES)"
            raise BadInput(cause + note, at)

    def node(self, logic: Any, at: Location, depth: int, top_level: bool) -> Node:
        self.count(1, at)
        if depth > _MAX_DEPTH:
            raise BadInput(f"the condition is nested deeper than {_MAX_DEPTH} levels", at)
        if isinstance(logic, dict):
            return self.operation(logic, at, depth + 1, top_level)
        if isinstance(logic, list):
            items = [self.node(x, (*at, i), depth + 1, top_level) for i, x in enumerate(logic)]
            values = [item.value for item in items if isinstance(item, Literal)]
            return Literal(values) if len(values) == len(items) else Array(tuple(items))
        if logic is None:
            return _NULL
        if type(logic) in (str, int, bool) or (type(logic) is float and math.isfinite(logic)):
            return Literal(logic)
        raise BadInput("is not a JSON value", at)

    def operation(self, logic: dict[Any, Any], at: Location, depth: int, top_level: bool) -> Node:
        if len(logic) != 1:
            advice = "; join several with and or or" if logic else ""
            raise BadInput(
                f"an operation is an object with exactly one key, not {len(logic)}{advice}", at
            )
        ((name, given),) = logic.items()
        at = (*at, str(name))
        if name not in OPERATORS:
            raise BadInput(_unknown_operator_message(str(name)), at)
        is_list = isinstance(given, list)
        written = given if is_list else [given]
        _check_operand_count(OPERATORS[name], len(written), at)
        if name == "var" and len(written) == 1 and type(written[0]) is str:
            is_short = len(written[0]) <= _LONGEST_CACHED_PATH
            return (_plain_var if is_short else _plain_var.__wrapped__)(written[0], top_level)
        locations = [(*at, i) for i in range(len(written))] if is_list else [at]
        body = 1 if name in _LOOPS else None
        operands = tuple(
            [
                self.node(x, locations[i], depth, top_level and i != body)
                for i, x in enumerate(written)
            ]
        )
        if name == "matches" and isinstance(pattern := operands[1], Literal):
            nodes = _program_size(pattern.value, locations[1]) // _INSTRUCTIONS_PER_NODE
            self.count(nodes, locations[1], "; a large regular expression counts as many")
        _check_literals(name, operands, locations)
        return _build(name, operands, top_level)


@lru_cache(maxsize=4096)
def _plain_var(text: str, top_level: bool) -> Var:
    """A `var` with no default. Cached, since a large policy repeats the same few paths."""
    return _var(text, top_level)


def _var(text: str, top_level: bool, default: Node | None = None) -> Var:
    path, scope = locate(text, top_level)
    return Var(path, default, scope)


def _build(name: str, operands: tuple[Node, ...], top_level: bool) -> Node:
    if OPERATORS[name].function is not None:
        return Call(name, operands)
    match name:
        case "and" | "or":
            return Junction(name, operands)
        case "var":
            path = operands[0] if operands else _NULL
            if not isinstance(path, Literal) or not _is_plain_path(path.value):
                return Lookup(name, operands, top_level)
            text = "" if path.value is None else str(path.value)
            return _var(text, top_level, operands[1] if len(operands) == 2 else None)
        case "missing" | "missing_some":
            return Lookup(name, operands, top_level)
        case "!":
            return Not(operands[0])
        case "!!":
            return Not(Not(operands[0]))
        case "if" | "?:":
            branches = tuple(zip(operands[::2], operands[1::2], strict=False))
            return If(branches, operands[-1] if len(operands) % 2 else _NULL)
        case "reduce":
            return Reduce(operands[0], operands[1], operands[2] if len(operands) == 3 else _NULL)
        case _:
            return Loop(name, operands[0], operands[1])


def _is_plain_path(value: Any) -> bool:
    """Whether a literal path can be split into keys now.

    A float or a huge integer cannot: it is turned into text at run time, as a computed path is.
    """
    return value is None or type(value) is str or (type(value) is int and abs(value) < 2**63)


def _unknown_operator_message(name: str) -> str:
    if name in _REFUSED:
        return f"this operator is not allowed: {_REFUSED[name]}"
    typed = name[:40].strip().lower()
    if typed in _SUGGESTIONS:
        return f"unknown operator; did you mean {_SUGGESTIONS[typed]}?"
    if nearest := difflib.get_close_matches(typed, OPERATORS, n=1):
        return f"unknown operator; did you mean {nearest[0]}?"
    return f"unknown operator; the operators are {' '.join(OPERATORS)}"


def _check_operand_count(operator: Operator, count: int, at: Location) -> None:
    fewest, most = operator.fewest, operator.most
    if count >= fewest and (most is None or count <= most):
        return
    if most is None:
        wanted = f"at least {fewest}"
    else:
        wanted = str(most) if most == fewest else f"{fewest} to {most}"
    raise BadInput(f"takes {wanted} operand{'' if (most or fewest) == 1 else 's'}, not {count}", at)


def _program_size(pattern: Any, at: Location) -> int:
    if type(pattern) is not str:
        raise BadInput("a regular expression must be a string", at)
    try:
        return int(compile_regex(pattern, capture=False).programsize)
    except BadInput as error:
        raise BadInput(error.cause, at) from None


def _check_literals(name: str, operands: tuple[Node, ...], locations: list[Location]) -> None:
    """Refuses a literal operand that could never work, such as an unknown time zone."""
    if name == "var" and operands and isinstance(path := operands[0], Literal):
        if path.value is not None and type(path.value) not in (str, int, float):
            raise BadInput("a path must be a string or a number", locations[0])
    elif name in ("local_hour", "local_weekday") and isinstance(named := operands[1], Literal):
        try:
            zone(named.value)
        except EvaluationError as error:
            raise BadInput(str(error), locations[1]) from None
    elif name == "in_cidr":
        _check_networks(operands[1], locations[1])
    elif name == "in_list" and isinstance(items := operands[1], Literal):
        if type(items.value) is not list:
            raise BadInput("must be a list", locations[1])
    elif name == "path_within" and isinstance(operands[1], Literal | Array):
        _check_folder(operands[1], locations[1])


def _check_folder(folder: Node, at: Location) -> None:
    if not isinstance(folder, Literal) or type(folder.value) is not str:
        raise BadInput("a folder must be a string; join several tests with or", at)
    try:
        resolved(folder.value)
    except EvaluationError as error:
        raise BadInput(str(error), at) from None


def _check_networks(ranges: Node, at: Location) -> None:
    written: list[tuple[Any, Location]] = []
    match ranges:
        case Literal(list() as items):
            written = [(item, (*at, i)) for i, item in enumerate(items)]
        case Literal(item):
            written = [(item, at)]
        case Array(nodes):
            written = [(n.value, (*at, i)) for i, n in enumerate(nodes) if isinstance(n, Literal)]
    for text, place in written:
        try:
            parse_network(text)
        except BadInput as error:
            raise BadInput(error.cause, place) from None
