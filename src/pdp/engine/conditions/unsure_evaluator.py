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
from pdp.engine.conditions.state import EvaluationError, Run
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

Closure = Callable[[Any, Run], Ways]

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

    def truths(data: Any, run: Run) -> Ways:
        run.spend(_STEPS_PER_VISIT)
        return distinct(run, [truth(way) for way in closure(data, run)])

    return truths


def _compile(node: Node) -> Closure:
    if is_test(node):
        return _truths(node)
    closure = _build(node)

    def visit(data: Any, run: Run) -> Ways:
        run.spend(_STEPS_PER_VISIT)
        return distinct(run, closure(data, run))

    return visit


def _build(node: Node) -> Closure:
    match node:
        case Literal(value):
            return lambda data, run: [value]
        case Array():
            items = list(map(_compile, node.operands))
            return lambda data, run: joined(run, [as_piece(item(data, run)) for item in items])
        case Var(path, _, scope):
            default = _compile(node.default or Literal(None))
            return lambda data, run: _read(data, run, path, scope, default)
        case Lookup():
            return _computed_var(node) if node.operator == "var" else _missing(node)
        case Junction():
            return _junction(node.operator, list(map(_compile, node.operands)))
        case Not():
            test = _truths(node.operand)
            return lambda data, run: _negated(test(data, run))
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


def _read(data: Any, run: Run, path: Path, scope: Scope, default: Closure) -> Ways:
    run.spend(len(path) // 8)
    start, rest = run.request if scope is Scope.REQUEST else data, path
    while type(start) is Frame and rest:
        start, rest = start.scope.get(rest[0], paths.ABSENT), rest[1:]
    if isinstance(start, Vague) and rest:
        return ANYTHING
    value = paths.resolve(start, rest, paths.ABSENT)
    if value is not paths.ABSENT:
        return [value]
    if scope is Scope.ELEMENT:
        try:
            paths.check_not_misplaced(run, path)
        except EvaluationError as error:
            return [Failure.of(error)]
    return default(data, run)


def _computed_var(node: Lookup) -> Closure:
    name = _compile(node.operands[0])
    default = _compile(node.operands[1] if len(node.operands) == 2 else Literal(None))

    def computed(data: Any, run: Run) -> Ways:
        found = _apply(run, paths.computed_path, [name(data, run), [node.top_level]], [TRUTHY])
        return _each(
            found, lambda at: ANYTHING if at is TRUTHY else _read(data, run, at[0], at[1], default)
        )

    return computed


def _missing(node: Lookup) -> Closure:
    operands = list(map(_compile, node.operands))
    ask = paths.missing if node.operator == "missing" else paths.missing_some

    def missing(data: Any, run: Run) -> Ways:
        given = [operand(data, run) for operand in operands]
        return _apply(run, ask, [[data], [node.top_level], *given], ANYTHING)

    return missing


def _junction(operator: str, operands: list[Closure]) -> Closure:
    return lambda data, run: _settle(operator == "or", (x(data, run) for x in operands))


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

    def choose(data: Any, run: Run) -> Ways:
        ways: Ways = []
        for test, result in branches:
            truths = test(data, run)
            ways += failures(truths)
            if True in truths:
                ways += result(data, run)
            if False not in truths:
                return ways
        return ways + otherwise(data, run)

    return choose


def _is_open(source: Any) -> bool:
    """Whether a list may have elements that we do not know of."""
    return source is None or isinstance(source, Vague)


def _loop(node: Loop) -> Closure:
    source = _compile(node.source)
    body = _compile(node.body) if node.operator == "map" else _truths(node.body)

    def quantify(run: Run, way: Any) -> Ways:
        items = known_items(way)
        if not items and not _is_open(way):
            return [node.operator == "none"]
        truths = chain((body(item, run) for item in items), [EITHER] if _is_open(way) else [])
        ways = _settle(node.operator != "all", truths)
        return _negated(ways) if node.operator == "none" else ways

    def piece(run: Run, item: Any) -> Ways:
        if node.operator == "map":
            return as_piece(body(item, run))
        return _each(body(item, run), lambda keep: [[item] if keep else []])

    def transform(run: Run, way: Any) -> Ways:
        pieces = [piece(run, item) for item in known_items(way)]
        return joined(run, [*pieces, ANYTHING] if _is_open(way) else pieces)

    over = quantify if is_test(node) else transform
    return lambda data, run: _each(source(data, run), lambda way: over(run, way))


def _reduce(node: Reduce) -> Closure:
    source, body, start = _compile(node.source), _compile(node.body), _compile(node.start)

    def step(run: Run, accumulators: Ways, item: Any) -> Ways:
        def apply(accumulator: Any) -> Ways:
            scope = {"current": item, "accumulator": accumulator}
            return body(Frame(scope) if isinstance(accumulator, Vague) else scope, run)

        return distinct(run, _each(accumulators, apply))

    def fold(run: Run, accumulators: Ways, way: Any) -> Ways:
        if _is_open(way):
            return _each(accumulators, lambda _: ANYTHING)
        for item in known_items(way):
            if not values(accumulators):
                break
            accumulators = step(run, accumulators, item)
        return accumulators

    def reduce(data: Any, run: Run) -> Ways:
        first = start(data, run)
        return _each(source(data, run), lambda way: fold(run, first, way))

    return reduce


def _merge(node: Call) -> Closure:
    operands = list(map(_compile, node.operands))

    def piece(way: Any) -> Ways:
        if way is None:
            return ANYTHING
        return [way if isinstance(way, list | Vague) else [way]]

    return lambda data, run: joined(run, [_each(x(data, run), piece) for x in operands])


def _call(node: Call) -> Closure:
    function, operands = bind(node), list(map(_compile, node.operands))
    unsure = EITHER if is_test(node) else ANYTHING
    grows = _GROWING.get(node.operator, ())

    def call(data: Any, run: Run) -> Ways:
        given = [operand(data, run) for operand in operands]
        if len(given) == 3 and unsure is EITHER:
            return _between(run, function, given)
        partial = [i for i in grows if any(type(way) is AtLeast for way in given[i])]
        for i in partial:
            given[i] = [way.items if type(way) is AtLeast else way for way in given[i]]
        ways = _apply(run, function, given, unsure)
        return [*ways, True] if partial and False in ways else ways

    return call


def _between(run: Run, function: Function, operands: list[Ways]) -> Ways:
    """Two comparisons, either of which can be unsure alone. An error in either is the result."""
    halves = [_apply(run, function, pair, EITHER) for pair in (operands[:2], operands[1:])]
    above, below = map(values, halves)
    return [a and b for a in set(above) for b in set(below)] + failures(chain(*halves))


def _apply(run: Run, function: Function, operands: list[Ways], unsure: Ways) -> Ways:
    """Try a function on each combination of its operands' ways."""
    ways = failures(chain.from_iterable(operands))
    choices = list(map(values, operands))
    if not all(choices):
        return ways
    if not few(choices):
        return ways + unsure
    for choice in product(*choices):
        run.spend(len(choice))
        if any(isinstance(value, Vague) for value in choice):
            ways += unsure
            continue
        run.doubted = False
        try:
            result = function(run, *choice)
        except EvaluationError as error:
            ways.append(Failure.of(error))
        else:
            ways += unsure if run.doubted else [result]
    return ways
