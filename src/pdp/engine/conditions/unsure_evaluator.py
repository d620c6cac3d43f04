"""Compiles a tree to closures that give every way in which it may come out.

This is the reading of rules that permit. It is slower than the stock one, and runs only after
that has both matched and met an absent value.
"""

from collections.abc import Callable, Iterable
from itertools import chain, product
from typing import Any

from pdp.engine.conditions import paths
from pdp.engine.conditions.cost import cheapest_first
from pdp.engine.conditions.operators.table import Function, bind, is_test
from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.tree import (
    Array,
    Call,
    If,
    Junction,
    Literal,
    Lookup,
    Loop,
    Node,
    Not,
    Path,
    Reduce,
    Scope,
    Var,
)
from pdp.engine.conditions.unsure_values import (
    ANYTHING,
    EITHER,
    TRUTHY,
    AtLeast,
    Failure,
    Frame,
    Vague,
    Ways,
    as_piece,
    distinct,
    failures,
    few,
    joined,
    known_items,
    truth,
    values,
)

Closure = Callable[[Any, EvaluationState], Ways]

# A visit here takes several times as long as in the stock reading, and the budget bounds time.
_STEPS_PER_VISIT = 4
# More elements in these operands cannot undo the test, so it may be tried on the known ones.
_GROWING = {"in": (1,), "in_list": (1,), "in_cidr": (1,), "intersects": (0, 1)}


def compile_truths(root: Node) -> Closure:
    """Each way is true, false or a `Failure`."""
    return paths.keeping_request(root, _truths(root))


def _truths(node: Node) -> Closure:
    if isinstance(node, Junction):
        closure = _junction(node.operator, list(map(_truths, cheapest_first(node.operands))))
    else:
        closure = _build(node)

    def truths(data: Any, state: EvaluationState) -> Ways:
        state.spend(_STEPS_PER_VISIT)
        return distinct(state, [truth(way) for way in closure(data, state)])

    return truths


def _compile(node: Node) -> Closure:
    if is_test(node):
        return _truths(node)
    closure = _build(node)

    def visit(data: Any, state: EvaluationState) -> Ways:
        state.spend(_STEPS_PER_VISIT)
        return distinct(state, closure(data, state))

    return visit


def _build(node: Node) -> Closure:
    match node:
        case Literal(value):
            return lambda data, state: [value]
        case Array():
            items = list(map(_compile, node.operands))
            return lambda data, state: joined(
                state, [as_piece(item(data, state)) for item in items]
            )
        case Var(path, _, scope):
            default = _compile(node.default or Literal(None))
            return lambda data, state: _read(data, state, path, scope, default)
        case Lookup():
            return _computed_var(node) if node.operator == "var" else _missing(node)
        case Junction():
            return _junction(node.operator, list(map(_compile, node.operands)))
        case Not():
            test = _truths(node.operand)
            return lambda data, state: _negated(test(data, state))
        case If():
            return _if(node)
        case Loop():
            return _loop(node)
        case Reduce():
            return _reduce(node)
        case Call():
            return _merge(node) if node.operator == "merge" else _call(node)


def _each(ways: Ways, then: Callable[[Any], Ways]) -> Ways:
    return [result for way in values(ways) for result in then(way)] + failures(ways)


def _negated(truths: Ways) -> Ways:
    return [way if type(way) is Failure else not way for way in truths]


def _read(data: Any, state: EvaluationState, path: Path, scope: Scope, default: Closure) -> Ways:
    state.spend(len(path) // 8)
    start, rest = state.request if scope is Scope.REQUEST else data, path
    while type(start) is Frame and rest:
        start, rest = start.scope.get(rest[0], paths.ABSENT), rest[1:]
    if isinstance(start, Vague) and rest:
        return ANYTHING
    value = paths.resolve(start, rest, paths.ABSENT)
    if value is not paths.ABSENT:
        return [value]
    if scope is Scope.ELEMENT:
        try:
            paths.check_not_misplaced(state, path)
        except EvaluationError as error:
            return [Failure.of(error)]
    return default(data, state)


def _computed_var(node: Lookup) -> Closure:
    name = _compile(node.operands[0])
    default = _compile(node.operands[1] if len(node.operands) == 2 else Literal(None))

    def computed(data: Any, state: EvaluationState) -> Ways:
        found = _apply(state, paths.computed_path, [name(data, state), [node.top_level]], [TRUTHY])
        return _each(
            found,
            lambda at: ANYTHING if at is TRUTHY else _read(data, state, at[0], at[1], default),
        )

    return computed


def _missing(node: Lookup) -> Closure:
    operands = list(map(_compile, node.operands))
    ask = paths.missing if node.operator == "missing" else paths.missing_some

    def missing(data: Any, state: EvaluationState) -> Ways:
        given = [operand(data, state) for operand in operands]
        return _apply(state, ask, [[data], [node.top_level], *given], ANYTHING)

    return missing


def _junction(operator: str, operands: list[Closure]) -> Closure:
    return lambda data, state: _settle(operator == "or", (x(data, state) for x in operands))


def _settle(settles: bool, operands: Iterable[Ways]) -> Ways:
    """`or` if a true operand settles it, `and` if a false one does."""
    settled: Ways = []
    failed: Ways = []
    unsettled: Ways = [not settles]
    for ways in operands:
        settling = [way for way in ways if truth(way) is settles]
        settled += settling
        if len(settling) == len(ways):
            return settled
        failed = failures(failed + ways)
        if unsettled:
            unsettled = [way for way in ways if truth(way) is (not settles)]
    return settled + unsettled + failed


def _if(node: If) -> Closure:
    branches = [(_truths(test), _compile(result)) for test, result in node.branches]
    otherwise = _compile(node.otherwise)

    def choose(data: Any, state: EvaluationState) -> Ways:
        ways: Ways = []
        for test, result in branches:
            truths = test(data, state)
            ways += failures(truths)
            if True in truths:
                ways += result(data, state)
            if False not in truths:
                return ways
        return ways + otherwise(data, state)

    return choose


def _is_open(source: Any) -> bool:
    """Whether a list may have elements that we do not know of."""
    return source is None or isinstance(source, Vague)


def _loop(node: Loop) -> Closure:
    source = _compile(node.source)
    body = _compile(node.body) if node.operator == "map" else _truths(node.body)

    def quantify(state: EvaluationState, way: Any) -> Ways:
        items = known_items(way)
        if not items and not _is_open(way):
            return [node.operator == "none"]
        truths = chain((body(item, state) for item in items), [EITHER] if _is_open(way) else [])
        ways = _settle(node.operator != "all", truths)
        return _negated(ways) if node.operator == "none" else ways

    def piece(state: EvaluationState, item: Any) -> Ways:
        if node.operator == "map":
            return as_piece(body(item, state))
        return _each(body(item, state), lambda keep: [[item] if keep else []])

    def transform(state: EvaluationState, way: Any) -> Ways:
        pieces = [piece(state, item) for item in known_items(way)]
        return joined(state, [*pieces, ANYTHING] if _is_open(way) else pieces)

    over = quantify if is_test(node) else transform
    return lambda data, state: _each(source(data, state), lambda way: over(state, way))


def _reduce(node: Reduce) -> Closure:
    source, body, start = _compile(node.source), _compile(node.body), _compile(node.start)

    def step(state: EvaluationState, accumulators: Ways, item: Any) -> Ways:
        def apply(accumulator: Any) -> Ways:
            scope = {"current": item, "accumulator": accumulator}
            return body(Frame(scope) if isinstance(accumulator, Vague) else scope, state)

        return distinct(state, _each(accumulators, apply))

    def fold(state: EvaluationState, accumulators: Ways, way: Any) -> Ways:
        if _is_open(way):
            return _each(accumulators, lambda _: ANYTHING)
        for item in known_items(way):
            if not values(accumulators):
                break
            accumulators = step(state, accumulators, item)
        return accumulators

    def reduce(data: Any, state: EvaluationState) -> Ways:
        first = start(data, state)
        return _each(source(data, state), lambda way: fold(state, first, way))

    return reduce


def _merge(node: Call) -> Closure:
    operands = list(map(_compile, node.operands))

    def piece(way: Any) -> Ways:
        if way is None:
            return ANYTHING
        return [way if isinstance(way, list | Vague) else [way]]

    return lambda data, state: joined(state, [_each(x(data, state), piece) for x in operands])


def _call(node: Call) -> Closure:
    function, operands = bind(node), list(map(_compile, node.operands))
    unsure = EITHER if is_test(node) else ANYTHING
    grows = _GROWING.get(node.operator, ())

    def call(data: Any, state: EvaluationState) -> Ways:
        given = [operand(data, state) for operand in operands]
        if len(given) == 3 and unsure is EITHER:
            return _between(state, function, given)
        partial = [i for i in grows if any(type(way) is AtLeast for way in given[i])]
        for i in partial:
            given[i] = [way.items if type(way) is AtLeast else way for way in given[i]]
        ways = _apply(state, function, given, unsure)
        return [*ways, True] if partial and False in ways else ways

    return call


def _between(state: EvaluationState, function: Function, operands: list[Ways]) -> Ways:
    """Two comparisons, either of which can be unsure alone. An error in either is the result."""
    halves = [_apply(state, function, pair, EITHER) for pair in (operands[:2], operands[1:])]
    above, below = map(values, halves)
    return [a and b for a in set(above) for b in set(below)] + failures(chain(*halves))


def _apply(state: EvaluationState, function: Function, operands: list[Ways], unsure: Ways) -> Ways:
    """Try a function on each combination of its operands' ways."""
    ways = failures(chain.from_iterable(operands))
    choices = list(map(values, operands))
    if not all(choices):
        return ways
    if not few(choices):
        return ways + unsure
    for choice in product(*choices):
        state.spend(len(choice))
        if any(isinstance(value, Vague) for value in choice):
            ways += unsure
            continue
        state.doubted = False
        try:
            result = function(state, *choice)
        except EvaluationError as error:
            ways.append(Failure.of(error))
        else:
            ways += unsure if state.doubted else [result]
    return ways
