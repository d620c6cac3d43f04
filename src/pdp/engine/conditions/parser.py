"""Parses JSON Logic into the typed tree, and refuses what could never be evaluated."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from pdp.base.errors import BadInput, Location
from pdp.base.formats.documents import unknown_key
from pdp.engine.conditions.literals import check_literals, program_size
from pdp.engine.conditions.operators.table import OPERATORS, Operator, is_test
from pdp.engine.conditions.paths import canonical, is_position, locate
from pdp.engine.conditions.tree import (
    CEL_LOOPS,
    Array,
    Call,
    Condition,
    Definition,
    If,
    Junction,
    Literal,
    Lookup,
    Loop,
    Node,
    Not,
    Reduce,
    Scope,
    Var,
)

# Compiling and evaluating recurse, so this limit applies however high the JSON depth setting is.
_MAX_DEPTH = 100
# A definition counts each time that it is used, so a few short ones can add up to billions.
MAX_EXPANDED_NODES = 10_000
_CHARACTERS_PER_NODE = 100
# A short pattern, such as \pL{400}, can compile to megabytes. So a pattern counts towards the node
# limit by the size of its compiled program.
_INSTRUCTIONS_PER_NODE = 100
_LONGEST_CACHED_PATH = 200
_NULL = Literal(None)
_NO_NAMES = frozenset[str]()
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


def parse_condition(
    logic: Any,
    *,
    max_nodes: int | None = None,
    definitions: Mapping[str, Condition] | None = None,
    locations: dict[Node, Location] | None = None,
) -> Condition:
    """Parses a condition. Raises `BadInput`, located at the fault's path inside the condition.

    Each `def` is replaced by its tree from `definitions`. Without `definitions` it stays a `Call`,
    and the condition can be inspected but not evaluated. `locations` receives each node's path.
    """
    parser = _Parser(max_nodes, definitions, locations)
    root = parser.node(logic, (), 0, True)
    size = parser.nodes + parser.characters // _CHARACTERS_PER_NODE
    if parser.names and definitions is not None and size > MAX_EXPANDED_NODES:
        cause = f"has more than {MAX_EXPANDED_NODES:,} nodes once its definitions are expanded"
        raise BadInput(cause)
    names = frozenset(parser.names) if parser.names else _NO_NAMES
    return Condition(root, size, parser.deepest, names)


def parse_definition(logic: Any, definitions: Mapping[str, Condition]) -> Condition:
    """Parses a named condition, into the form that `definitions` holds."""
    parsed = parse_condition(logic, definitions=definitions)
    test = parsed.root if is_test(parsed.root) else Not(Not(parsed.root))
    return replace(parsed, root=Definition("and", (test,)))


class _Parser:
    def __init__(
        self,
        max_nodes: int | None,
        definitions: Mapping[str, Condition] | None,
        locations: dict[Node, Location] | None,
    ) -> None:
        self.max_nodes, self.definitions, self.locations = max_nodes, definitions, locations
        self.nodes = self.deepest = self.characters = 0
        self.names: set[str] = set()
        self.variables: list[str] = []

    def count(self, nodes: int, at: Location, note: str = "") -> None:
        self.nodes += nodes
        if self.max_nodes is not None and self.nodes > self.max_nodes:
            cause = f"the condition has more than {self.max_nodes} nodes (PDP_MAX_CONDITION_NODES)"
            raise BadInput(cause + note, at)

    def reach(self, depth: int, at: Location, note: str = "") -> None:
        self.deepest = max(self.deepest, depth)
        if depth > _MAX_DEPTH:
            raise BadInput(f"the condition is nested deeper than {_MAX_DEPTH} levels{note}", at)

    def node(self, logic: Any, at: Location, depth: int, top_level: bool) -> Node:
        self.count(1, at)
        if depth > self.deepest:
            self.reach(depth, at)
        if isinstance(logic, dict):
            node = self.operation(logic, at, depth + 1, top_level)
            if self.locations is not None:
                self.locations.setdefault(node, at)
            return node
        if isinstance(logic, list):
            items = [self.node(x, (*at, i), depth + 1, top_level) for i, x in enumerate(logic)]
            values = [item.value for item in items if isinstance(item, Literal)]
            return Literal(values) if len(values) == len(items) else Array(tuple(items))
        if logic is None:
            return _NULL
        if type(logic) is str:
            self.characters += len(logic)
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
        if name == "def":
            return self.definition(written[0], locations[0], depth, top_level)
        if name == "cel.var":
            return self.variable(written[0], locations[0])
        if name in CEL_LOOPS:
            return self.cel_loop(name, written, at, depth, top_level)
        body = 1 if name in _LOOPS else None
        operands = tuple(
            [
                self.node(x, locations[i], depth, top_level and i != body)
                for i, x in enumerate(written)
            ]
        )
        if name in ("matches", "glob") and isinstance(pattern := operands[1], Literal):
            nodes = program_size(name, pattern.value, locations[1]) // _INSTRUCTIONS_PER_NODE
            self.count(nodes, locations[1], "; a large regular expression counts as many")
        check_literals(name, operands, locations)
        return _build(name, operands, top_level)

    def definition(self, name: Any, at: Location, depth: int, top_level: bool) -> Node:
        if type(name) is not str:
            raise BadInput("must be the id of a definition", at)
        if not top_level:
            raise BadInput("a definition reads the request, so it cannot stand in this loop", at)
        self.names.add(name)
        if self.definitions is None:
            return Call("def", (Literal(name),))
        if (found := self.definitions.get(name)) is None:
            known = list(self.definitions)
            hint = unknown_key(name, known, "definition") if known else "unknown definition"
            raise BadInput(hint[:300], at)
        self.nodes += found.size
        self.reach(depth + found.depth, at, " once its definitions are expanded")
        return found.root

    def variable(self, text: Any, at: Location) -> Var:
        path = tuple(text.split(".")) if type(text) is str else ("",)
        if path[0] not in self.variables:
            raise BadInput("must start with the variable of an enclosing cel loop", at)
        return Var(path, None, Scope.VARIABLE)

    def cel_loop(
        self, name: str, written: list[Any], at: Location, depth: int, top_level: bool
    ) -> Loop:
        source, variable = self.node(written[0], (*at, 0), depth, top_level), written[1]
        if type(variable) is not str or not variable.isidentifier():
            raise BadInput("must be a name for the loop's variable", (*at, 1))
        self.variables.append(variable)
        body = self.node(written[2], (*at, 2), depth, top_level)
        return Loop(CEL_LOOPS[name], source, body, self.variables.pop())


@lru_cache(maxsize=4096)
def _plain_var(text: str, top_level: bool) -> Var:
    """A `var` with no default. Cached, since a large policy repeats the same few paths."""
    return _var(text, top_level)


def _var(text: str, top_level: bool, default: Node | None = None) -> Var:
    path, scope = locate(text, top_level)
    return Var(path, default, scope)


def _build(name: str, operands: tuple[Node, ...], top_level: bool) -> Node:
    match name, operands:
        # A literal key only lengthens a path, which the index and the lint can then read.
        case "cel.index", (Var(path, None, scope), Literal(str() as key)) if not is_position(key):
            is_of_request = scope in (Scope.TOP, Scope.REQUEST)
            return Var(canonical((*path, key)) if is_of_request else (*path, key), None, scope)
    if OPERATORS[name].function is not None:
        return Call(name, operands)
    match name:
        case "and" | "or":
            return Junction(name, operands)
        case "var":
            given = operands[0] if operands else _NULL
            if not isinstance(given, Literal) or not _is_plain_path(given.value):
                return Lookup(name, operands, top_level)
            text = "" if given.value is None else str(given.value)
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
    usual = [known for known in OPERATORS if known.startswith("cel.") == typed.startswith("cel.")]
    if nearest := difflib.get_close_matches(typed, usual, n=1):
        return f"unknown operator; did you mean {nearest[0]}?"
    return f"unknown operator; the operators are {' '.join(usual)}"


def _check_operand_count(operator: Operator, count: int, at: Location) -> None:
    fewest, most = operator.fewest, operator.most
    if count >= fewest and (most is None or count <= most):
        return
    if most is None:
        wanted = f"at least {fewest}"
    else:
        wanted = str(most) if most == fewest else f"{fewest} to {most}"
    raise BadInput(f"takes {wanted} operand{'' if (most or fewest) == 1 else 's'}, not {count}", at)
