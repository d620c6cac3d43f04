"""Step 2 of judging a condition: tries each unsure test as both true and false.

A test is *unsure* if it depends on an absent value. Like `evaluator`, this module compiles each
node to a closure. Here a closure returns a list of the node's possible values (see
`unsure_values`), and each operator combines its operands' lists. For a refund with no amount:

    tool == "refund"                            [True]
    args.amount <= 100                          [True, False]
    tool == "refund" or args.amount <= 100      [True]          the condition is true
    tool == "refund" and args.amount <= 100     [True, False]   the condition is unsure

Each test is tried separately, so `args.amount <= 100 or args.amount > 100` is unsure too. Errors
are not raised, but returned among the possible values as a `Failure`.

This is slower than `evaluator`. It runs only for a rule that permits, and only after step 1 has
found the condition true and met an absent value. See `pdp.engine.matching`.
"""

from collections.abc import Callable, Iterable
from itertools import chain, product
from typing import Any

from pdp.engine.conditions import paths
from pdp.engine.conditions.cost import cheapest_first
from pdp.engine.conditions.operators.cel import containers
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
    holds_for_nothing,
    may_map_to_absent,
    once_per_definition,
)
from pdp.engine.conditions.unsure_values import (
    ANYTHING,
    TRUE_OR_FALSE,
    TRUTHY,
    Failure,
    PartialList,
    PartlyKnown,
    PossibleValues,
    ReduceScope,
    as_list_part,
    concatenated,
    distinct,
    failure_to_report,
    has_few_combinations,
    known_items,
    successes,
    truth,
)

Closure = Callable[[Any, EvaluationState], PossibleValues]

# A node takes several times as long here as in `evaluator`, and the step budget must bound time.
_STEPS_PER_NODE = 4
# The positions of list operands in which more items cannot turn a true test false. If such a list
# is only partly known, the test is tried on its known items. Only a true result is then certain.
_MONOTONIC_OPERANDS = {
    **dict.fromkeys(("in", "in_list", "cel.in", "in_cidr"), (1,)),
    "intersects": (0, 1),
}


def compile_possible_truths(root: Node) -> Closure:
    """Compiles a condition to a closure that lists its possible results, booleans or failures."""
    return paths.with_request_in_state(root, _truths(root))


def compile_possible_values(root: Node) -> Closure:
    return paths.with_request_in_state(root, _compile(root))


@once_per_definition
def _truths(node: Node) -> Closure:
    """Compiles a node whose truth alone matters."""
    if isinstance(node, Junction):
        closure = _junction(node.operator, list(map(_truths, cheapest_first(node.operands))))
    else:
        closure = _build(node)

    def truths(data: Any, state: EvaluationState) -> PossibleValues:
        state.spend(_STEPS_PER_NODE)
        return distinct(state, [truth(value) for value in closure(data, state)])

    return truths


def _compile(node: Node) -> Closure:
    """Compiles a node whose value is used."""
    if is_test(node):
        return _truths(node)
    closure = _build(node)

    def charged(data: Any, state: EvaluationState) -> PossibleValues:
        state.spend(_STEPS_PER_NODE)
        return distinct(state, closure(data, state))

    return charged


def _build(node: Node) -> Closure:
    """Compiles the node's own operation. The callers spend its steps and drop duplicate values."""
    match node:
        case Literal(value):
            return lambda data, state: [value]
        case Array():
            items = list(map(_compile, node.operands))
            return lambda data, state: concatenated(
                state, [as_list_part(item(data, state)) for item in items]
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


def _flat_map(possible: PossibleValues, then: Callable[[Any], PossibleValues]) -> PossibleValues:
    """Replaces each possible value with those that `then` gives for it. A failure is passed on."""
    return [new for value in successes(possible) for new in then(value)] + failure_to_report(
        possible
    )


def _negated(truths: PossibleValues) -> PossibleValues:
    return [value if type(value) is Failure else not value for value in truths]


def _read(
    data: Any, state: EvaluationState, path: Path, scope: Scope, default: Closure
) -> PossibleValues:
    """Reads a path. Whatever lies inside a partly known value could be anything."""
    state.spend(len(path) // 8)
    start, rest = paths.start_of(state, data, scope), path
    while type(start) is ReduceScope and rest:
        start, rest = start.scope.get(rest[0], paths.ABSENT), rest[1:]
    if isinstance(start, PartlyKnown) and rest:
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

    def computed(data: Any, state: EvaluationState) -> PossibleValues:
        # TRUTHY marks a path that is not known. Any other success is a pair of path and scope.
        found = _apply(state, paths.computed_path, [name(data, state), [node.top_level]], [TRUTHY])
        return _flat_map(
            found,
            lambda at: ANYTHING if at is TRUTHY else _read(data, state, at[0], at[1], default),
        )

    return computed


def _missing(node: Lookup) -> Closure:
    operands = list(map(_compile, node.operands))
    find_missing = paths.missing if node.operator == "missing" else paths.missing_some

    def missing(data: Any, state: EvaluationState) -> PossibleValues:
        given = [operand(data, state) for operand in operands]
        return _apply(state, find_missing, [[data], [node.top_level], *given], ANYTHING)

    return missing


def _junction(operator: str, operands: list[Closure]) -> Closure:
    return lambda data, state: _and_or(operator == "or", (x(data, state) for x in operands))


def _and_or(decisive: bool, operands: Iterable[PossibleValues]) -> PossibleValues:
    """Combines the possible values of the operands of an `or` (`decisive` is true) or an `and`.

    The result can be any decisive value of any operand. It can be a value of the last operand that
    is not decisive, if every operand can have such a value. It can be an operand's failure, unless
    some operand is certain to be decisive. No operand after that one is evaluated.
    """
    decided: PossibleValues = []
    failed: PossibleValues = []
    undecided: PossibleValues = [not decisive]
    for possible in operands:
        deciding = [value for value in possible if truth(value) is decisive]
        decided += deciding
        if len(deciding) == len(possible):
            return decided
        failed = failure_to_report(failed + possible)
        if undecided:
            undecided = [value for value in possible if truth(value) is (not decisive)]
    return decided + undecided + failed


def _if(node: If) -> Closure:
    """Compiles an `if`, whose possible values are those of every branch that might be taken."""
    branches = [(_truths(test), _compile(result)) for test, result in node.branches]
    otherwise = _compile(node.otherwise)

    def choose(data: Any, state: EvaluationState) -> PossibleValues:
        possible: PossibleValues = []
        for test, result in branches:
            truths = test(data, state)
            possible += failure_to_report(truths)
            if True in truths:
                possible += result(data, state)
            if False not in truths:
                return possible
        return possible + otherwise(data, state)

    return choose


def _may_have_unknown_items(source: Any) -> bool:
    """Whether a loop's list is absent or only partly known."""
    return source is None or isinstance(source, PartlyKnown)


def _loop(node: Loop) -> Closure:
    """Compiles `some`, `all`, `none`, `filter` or `map`.

    A list's unknown items count as one more element, for which the body could give anything.
    """
    source = _compile(node.source)
    build = _compile if node.operator == "map" else _truths
    body = paths.on_element(node, build(node.body))

    def quantify(data: Any, state: EvaluationState, value: Any) -> PossibleValues:
        items = known_items(value)
        if not items and not _may_have_unknown_items(value):
            return [holds_for_nothing(node)]
        truths = chain(
            (body(item, data, state) for item in items),
            [TRUE_OR_FALSE] if _may_have_unknown_items(value) else [],
        )
        possible = _and_or(node.operator != "all", truths)
        return _negated(possible) if node.operator == "none" else possible

    def part(possible: PossibleValues, item: Any) -> PossibleValues:
        if node.operator == "filter":
            return _flat_map(possible, lambda keep: [[item] if keep else []])
        if may_map_to_absent(node):
            possible = _flat_map(possible, lambda value: ANYTHING if value is None else [value])
        return as_list_part(possible)

    def transform(data: Any, state: EvaluationState, value: Any) -> PossibleValues:
        parts = [part(body(item, data, state), item) for item in known_items(value)]
        return concatenated(state, [*parts, ANYTHING] if _may_have_unknown_items(value) else parts)

    def run_loop(data: Any, state: EvaluationState, value: Any) -> PossibleValues:
        if node.variable is not None and not _may_have_unknown_items(value):
            try:
                value = containers.elements(state, value)
            except EvaluationError as error:
                return [Failure.of(error)]
        return (quantify if is_test(node) else transform)(data, state, value)

    return lambda data, state: _flat_map(
        source(data, state), lambda value: run_loop(data, state, value)
    )


def _reduce(node: Reduce) -> Closure:
    source, body, start = _compile(node.source), _compile(node.body), _compile(node.start)

    def step(state: EvaluationState, accumulators: PossibleValues, item: Any) -> PossibleValues:
        def apply(accumulator: Any) -> PossibleValues:
            scope = {"current": item, "accumulator": accumulator}
            return body(
                ReduceScope(scope) if isinstance(accumulator, PartlyKnown) else scope, state
            )

        return distinct(state, _flat_map(accumulators, apply))

    def fold(state: EvaluationState, accumulators: PossibleValues, value: Any) -> PossibleValues:
        if _may_have_unknown_items(value):
            return _flat_map(accumulators, lambda _: ANYTHING)
        for item in known_items(value):
            if not successes(accumulators):
                break
            accumulators = step(state, accumulators, item)
        return accumulators

    def reduce(data: Any, state: EvaluationState) -> PossibleValues:
        first = start(data, state)
        return _flat_map(source(data, state), lambda value: fold(state, first, value))

    return reduce


def _merge(node: Call) -> Closure:
    operands = list(map(_compile, node.operands))

    def part(value: Any) -> PossibleValues:
        if value is None:
            return ANYTHING
        return [value if isinstance(value, list | PartlyKnown) else [value]]

    return lambda data, state: concatenated(
        state, [_flat_map(x(data, state), part) for x in operands]
    )


def _call(node: Call) -> Closure:
    function, operands = bind(node), list(map(_compile, node.operands))
    if_unsure = TRUE_OR_FALSE if is_test(node) else ANYTHING
    monotonic = _MONOTONIC_OPERANDS.get(node.operator, ())

    def call(data: Any, state: EvaluationState) -> PossibleValues:
        given = [operand(data, state) for operand in operands]
        if len(given) == 3 and node.operator in ("<", "<="):
            return _between(state, function, given)
        partial = [i for i in monotonic if any(type(value) is PartialList for value in given[i])]
        for i in partial:
            given[i] = [value.items if type(value) is PartialList else value for value in given[i]]
        possible = _apply(state, function, given, if_unsure)
        return [*possible, True] if partial and False in possible else possible

    return call


def _between(
    state: EvaluationState, function: Function, operands: list[PossibleValues]
) -> PossibleValues:
    """Evaluates `low < x < high`, or the same with `<=`, as two comparisons.

    Either can be unsure while the other is not. An error in either makes the result an error.
    """
    halves = [_apply(state, function, pair, TRUE_OR_FALSE) for pair in (operands[:2], operands[1:])]
    above, below = map(successes, halves)
    return [a and b for a in set(above) for b in set(below)] + failure_to_report(chain(*halves))


def _apply(
    state: EvaluationState,
    function: Function,
    operands: list[PossibleValues],
    if_unsure: PossibleValues,
) -> PossibleValues:
    """Calls an operator's function on each combination of its operands' possible values.

    `if_unsure` takes the place of the result where the function meets an absent value, where an
    operand is only partly known, or where there are too many combinations to try.
    """
    possible = failure_to_report(chain.from_iterable(operands))
    choices = list(map(successes, operands))
    if not all(choices):
        return possible
    if not has_few_combinations(choices):
        return possible + if_unsure
    for choice in product(*choices):
        state.spend(len(choice))
        if any(isinstance(value, PartlyKnown) for value in choice):
            possible += if_unsure
            continue
        state.met_absent_value = False
        try:
            result = function(state, *choice)
        except EvaluationError as error:
            possible.append(Failure.of(error))
        else:
            possible += if_unsure if state.met_absent_value else [result]
    return possible
