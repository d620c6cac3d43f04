"""Compiles a tree to closures that read absent values as stock JSON Logic does.

They set `Run.doubted` when they do so. Only then can the other reading, in `ways`, differ.
"""

from collections.abc import Callable
from typing import Any

from pdp.engine.conditions import paths
from pdp.engine.conditions.cost import cheapest_first, entry_steps
from pdp.engine.conditions.operators.table import bind, is_test
from pdp.engine.conditions.state import EvaluationError, EvaluationState, graver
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
)
from pdp.engine.conditions.values import truthy

Closure = Callable[[Any, EvaluationState], Any]


def compile_condition(root: Node) -> Closure:
    """A closure that gives a boolean. Its caller checks that the steps have not run out."""
    if isinstance(root, Junction):
        return paths.keeping_request(root, _junction_truth(root, own_steps=1))
    return paths.keeping_request(root, _charged(root, _truth))


def compile_value(root: Node) -> Closure:
    return paths.keeping_request(root, _charged_value(root))


def _charged_value(node: Node) -> Closure:
    return _charged(node, _value)


def _charged(node: Node, build: Callable[[Node], Closure]) -> Closure:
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
    if node.default is not None or scope is Scope.REQUEST or any(map(paths.is_position, path)):
        default = None if node.default is None else _charged_value(node.default)

        def read(data: Any, state: EvaluationState) -> Any:
            value = paths.read(state, data, path, scope)
            if value is not paths.ABSENT:
                return value
            return None if default is None else default(data, state)

        return read
    in_element = scope is Scope.ELEMENT

    def by_keys(data: Any, state: EvaluationState) -> Any:
        try:
            for key in path:
                data = data[key]
        except (KeyError, TypeError):
            if in_element:
                paths.check_not_misplaced(state, path)
            return None
        return data

    return by_keys


def _lookup(node: Lookup) -> Closure:
    top_level = node.top_level
    operands = [_value(operand) for operand in node.operands]
    if node.operator != "var":
        ask: Callable[..., Any] = (
            paths.missing if node.operator == "missing" else paths.missing_some
        )
        return lambda data, state: ask(state, data, top_level, *[x(data, state) for x in operands])
    name, *default = operands

    def computed(data: Any, state: EvaluationState) -> Any:
        value = paths.read(state, data, *paths.computed_path(state, name(data, state), top_level))
        if value is not paths.ABSENT:
            return value
        return default[0](data, state) if default else None

    return computed


def _junction_truth(node: Junction, own_steps: int = 0) -> Closure:
    settles = node.operator == "or"
    first, *rest = cheapest_first(node.operands)
    operands = [(_truth(first), own_steps + entry_steps(first))]
    operands += [(_truth(operand), entry_steps(operand)) for operand in rest]

    def junction(data: Any, state: EvaluationState) -> Any:
        failure = None
        for test, steps in operands:
            state.steps -= steps
            try:
                if test(data, state) is settles:
                    return settles
            except EvaluationError as error:
                failure = graver(failure, error)
        if failure:
            raise type(failure)(*failure.args)
        return not settles

    return junction


def _junction_value(node: Junction) -> Closure:
    """In written order, since the value is that of the first operand to settle it."""
    settles = node.operator == "or"
    operands = [_charged_value(operand) for operand in node.operands]

    def junction(data: Any, state: EvaluationState) -> Any:
        failure = value = None
        for operand in operands:
            try:
                value = operand(data, state)
            except EvaluationError as error:
                failure = graver(failure, error)
                continue
            if truthy(value) is settles:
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


def _elements(source: Node) -> Callable[[Any, EvaluationState], list[Any]]:
    closure = _value(source)

    def elements(data: Any, state: EvaluationState) -> list[Any]:
        value = closure(data, state)
        if value is None:
            state.doubted = True
        return value if type(value) is list else []

    return elements


def _quantifier(node: Loop) -> Closure:
    """An `or` or an `and` over the elements, so their order does not matter either."""
    elements, test = _elements(node.source), _charged(node.body, _truth)
    settles = node.operator != "all"
    if_settled = node.operator == "some"

    def quantify(data: Any, state: EvaluationState) -> bool:
        items = elements(data, state)
        if not items:
            return node.operator == "none"
        failure = None
        for item in items:
            try:
                if test(item, state) is settles:
                    return if_settled
            except EvaluationError as error:
                failure = graver(failure, error)
        if failure:
            raise type(failure)(*failure.args)
        return not if_settled

    return quantify


def _transform(node: Loop) -> Closure:
    elements = _elements(node.source)
    keeps = node.operator == "filter"
    body = _charged(node.body, _truth if keeps else _value)

    def transform(data: Any, state: EvaluationState) -> list[Any]:
        items = elements(data, state)
        result = [x for x in items if body(x, state)] if keeps else [body(x, state) for x in items]
        state.spend(len(result))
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
    function = bind(node)
    match node.operator, node.operands:
        case ("==" | "===", (other, Literal(str() as text)) | (Literal(str() as text), other)) if (
            len(text) <= 256
        ):
            operand = _value(other)

            def is_text(data: Any, state: EvaluationState) -> Any:
                value = operand(data, state)
                return value == text if type(value) is str else function(state, value, text)

            return is_text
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
