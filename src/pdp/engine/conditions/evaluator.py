"""Step 1 of judging a condition: evaluates it as standard JSON Logic does.

Each node of the tree is compiled once to a closure, `closure(data, state)`. `data` is the request's
data, or inside a loop the current element. For example:

    root = parse_condition({"<=": [{"var": "args.amount"}, 100]}).root
    closure = compile_condition(root)
    closure({"args": {"amount": 40}}, state)  # True
    closure({"args": {}}, state)              # True, and sets state.met_absent_value

The second result is true only because null orders as 0. The flag tells `pdp.engine.matching` that a
rule which permits needs step 2, in `unsure_evaluator`. Without the flag, the two steps agree.

A node is compiled by `_truth` where only its truth matters, and by `_value` elsewhere. Neither
spends the node's own steps. `_charged` does that, at once for the node and for the descendants that
are always evaluated with it (see `cost.entry_steps`).

An operand of `and` or `or` is *decisive* if it alone fixes the result: a false one for `and`, a
true one for `or`. A decisive operand outweighs an error in any other, whatever their order.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pdp.engine.conditions import paths
from pdp.engine.conditions.cost import cheapest_first, entry_steps
from pdp.engine.conditions.operators.cel import containers
from pdp.engine.conditions.operators.table import bind, is_test
from pdp.engine.conditions.state import (
    EvaluationError,
    EvaluationState,
    Unanswered,
    error_to_report,
)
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
    Reduce,
    Scope,
    Var,
    holds_for_nothing,
    may_map_to_absent,
    once_per_definition,
)
from pdp.engine.conditions.values import truthy

Closure = Callable[[Any, EvaluationState], Any]


def compile_condition(root: Node) -> Closure:
    """Compiles a condition to a closure that returns a boolean.

    The closure may overspend without raising `OutOfSteps`, so check `state.steps` afterwards.
    """
    if isinstance(root, Junction):
        return paths.with_request_in_state(root, _junction_truth(root, 1))
    return paths.with_request_in_state(root, _charged(root, _truth))


def compile_value(root: Node) -> Closure:
    """Compiles an expression, such as a rate limit's cost, to a closure that returns its value."""
    return paths.with_request_in_state(root, _charged_value(root))


def _charged_value(node: Node) -> Closure:
    return _charged(node, _value)


def _charged(node: Node, build: Callable[[Node], Closure]) -> Closure:
    """Compiles the node with `build`, to a closure that first spends the node's steps."""
    closure, steps = build(node), entry_steps(node)

    def charged(data: Any, state: EvaluationState) -> Any:
        state.spend(steps)
        return closure(data, state)

    return charged


def _truth(node: Node) -> Closure:
    if isinstance(node, Junction):
        return _junction_truth(node)
    if isinstance(node, If):
        return _if(node, _truth)
    value = _value(node)
    return value if is_test(node) else lambda data, state: truthy(value(data, state))


def _value(node: Node) -> Closure:
    match node:
        case Literal(value):
            return lambda data, state: value
        case Array():
            items = [_value(operand) for operand in node.operands]
            return lambda data, state: [item(data, state) for item in items]
        case Var():
            return _var(node)
        case Lookup():
            return _lookup(node)
        case Junction():
            return _junction_truth(node) if is_test(node) else _junction_value(node)
        case Not():
            test = _truth(node.operand)
            return lambda data, state: not test(data, state)
        case If():
            return _if(node, _value)
        case Loop():
            return _quantifier(node) if is_test(node) else _transform(node)
        case Reduce():
            return _reduce(node)
        case Call():
            return _call(node)


def _var(node: Var) -> Closure:
    path, scope = node.path, node.scope
    starts_elsewhere = scope in (Scope.REQUEST, Scope.VARIABLE)
    if node.default is not None or starts_elsewhere or any(map(paths.is_position, path)):
        default = None if node.default is None else _charged_value(node.default)

        def read(data: Any, state: EvaluationState) -> Any:
            value = paths.read(state, data, path, scope)
            if value is not paths.ABSENT:
                return value
            return None if default is None else default(data, state)

        return read
    in_element = scope is Scope.ELEMENT

    def read_keys_only(data: Any, state: EvaluationState) -> Any:
        try:
            for key in path:
                data = data[key]
        except (KeyError, TypeError):
            if in_element:
                paths.check_not_misplaced(state, path)
            return None
        return data

    return read_keys_only


def _lookup(node: Lookup) -> Closure:
    """Compiles `missing`, `missing_some`, or a `var` whose path is computed."""
    top_level = node.top_level
    operands = [_value(operand) for operand in node.operands]
    if node.operator != "var":
        find_missing: Callable[..., Any] = (
            paths.missing if node.operator == "missing" else paths.missing_some
        )
        return lambda data, state: find_missing(
            state, data, top_level, *[x(data, state) for x in operands]
        )
    name, *default = operands

    def computed(data: Any, state: EvaluationState) -> Any:
        value = paths.read(state, data, *paths.computed_path(state, name(data, state), top_level))
        if value is not paths.ABSENT:
            return value
        return default[0](data, state) if default else None

    return computed


@once_per_definition
def _junction_truth(node: Junction, own_steps: int = 0) -> Closure:
    """Compiles an `and` or `or` whose truth alone matters, so the cheapest operands can go first.

    `own_steps` are charged with the first operand, which saves wrapping the root in `_charged`.
    """
    decisive = node.operator == "or"
    first, *rest = cheapest_first(node.operands)
    operands = [(_truth(first), own_steps + entry_steps(first))]
    operands += [(_truth(operand), entry_steps(operand)) for operand in rest]

    def junction(data: Any, state: EvaluationState) -> Any:
        failure = None
        for test, steps in operands:
            state.steps -= steps
            try:
                if test(data, state) is decisive:
                    return decisive
            except EvaluationError as error:
                failure = error_to_report(failure, error)
        if failure:
            raise type(failure)(*failure.args)
        return not decisive

    return junction


def _junction_value(node: Junction) -> Closure:
    """Compiles an `and` or `or` whose value is used.

    The operands run in written order, because the value is that of the first decisive one.
    """
    decisive = node.operator == "or"
    operands = [_charged_value(operand) for operand in node.operands]

    def junction(data: Any, state: EvaluationState) -> Any:
        failure = value = None
        for operand in operands:
            try:
                value = operand(data, state)
            except EvaluationError as error:
                failure = error_to_report(failure, error)
                continue
            if truthy(value) is decisive:
                return value
        if failure:
            raise type(failure)(*failure.args)
        return value

    return junction


def _if(node: If, build: Callable[[Node], Closure]) -> Closure:
    branches = [(_charged(test, _truth), _charged(result, build)) for test, result in node.branches]
    otherwise = _charged(node.otherwise, build)

    def choose(data: Any, state: EvaluationState) -> Any:
        for test, result in branches:
            if test(data, state):
                return result(data, state)
        return otherwise(data, state)

    return choose


def _elements(source: Node, is_cel: bool = False) -> Callable[[Any, EvaluationState], list[Any]]:
    """Compiles a loop's list. In a classic loop, any other value counts as an empty list."""
    closure = _value(source)

    def elements(data: Any, state: EvaluationState) -> list[Any]:
        value = closure(data, state)
        if value is None:
            state.met_absent_value = True
        elif is_cel:
            return containers.elements(state, value)
        return value if type(value) is list else []

    return elements


def _quantifier(node: Loop) -> Closure:
    """Compiles `some`, `all` or `none`, as an `or` or an `and` over the elements.

    A decisive element outweighs an error in any other, so the elements' order does not matter.
    """
    elements = _elements(node.source, node.variable is not None)
    test = paths.on_element(node, _charged(node.body, _truth))
    decisive = node.operator != "all"
    result_if_decided, result_if_empty = node.operator == "some", holds_for_nothing(node)

    def quantify(data: Any, state: EvaluationState) -> bool:
        items = elements(data, state)
        if not items:
            return result_if_empty
        failure = None
        for item in items:
            try:
                if test(item, data, state) is decisive:
                    return result_if_decided
            except EvaluationError as error:
                failure = error_to_report(failure, error)
        if failure:
            raise type(failure)(*failure.args)
        return not result_if_decided

    return quantify


def _transform(node: Loop) -> Closure:
    """Compiles `filter` or `map`."""
    elements = _elements(node.source, node.variable is not None)
    is_filter, notes_absence = node.operator == "filter", may_map_to_absent(node)
    body = paths.on_element(node, _charged(node.body, _truth if is_filter else _value))

    def transform(data: Any, state: EvaluationState) -> list[Any]:
        items = elements(data, state)
        try:
            if is_filter:
                result = [item for item in items if body(item, data, state)]
            else:
                result = [body(item, data, state) for item in items]
        except Unanswered:
            # Let every element ask its question, so that one read answers them all.
            for item in items:
                with suppress(EvaluationError):
                    body(item, data, state)
            raise
        state.spend(len(result))
        if notes_absence and None in result:
            state.met_absent_value = True
        return result

    return transform


def _reduce(node: Reduce) -> Closure:
    elements, body, start = _elements(node.source), _charged_value(node.body), _value(node.start)

    def reduce(data: Any, state: EvaluationState) -> Any:
        accumulator = start(data, state)
        for item in elements(data, state):
            accumulator = body({"current": item, "accumulator": accumulator}, state)
        return accumulator

    return reduce


def _call(node: Call) -> Closure:
    """Compiles an ordinary operator. The cases are only shortcuts for common shapes of operands."""
    function = bind(node)
    match node.operator, node.operands:
        case ("==" | "===", (other, Literal(str() as text)) | (Literal(str() as text), other)) if (
            len(text) <= 256
        ):
            operand = _value(other)

            def equals_text(data: Any, state: EvaluationState) -> Any:
                value = operand(data, state)
                return value == text if type(value) is str else function(state, value, text)

            return equals_text
        case _, (first, Literal(constant)):
            left = _value(first)
            return lambda data, state: function(state, left(data, state), constant)
        case _, (Literal(constant), second):
            right = _value(second)
            return lambda data, state: function(state, constant, right(data, state))
        case _, (first, second):
            left, right = _value(first), _value(second)
            return lambda data, state: function(state, left(data, state), right(data, state))
    operands = [_value(operand) for operand in node.operands]
    return lambda data, state: function(state, *[operand(data, state) for operand in operands])
