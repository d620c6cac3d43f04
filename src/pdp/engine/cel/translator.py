"""Checks the types in a CEL expression, and writes JSON Logic that means the same.

A classic operator is used wherever it gives CEL's answer, as `===` does with a literal. That keeps
the result readable, and lets the index use it. Elsewhere the operator's name starts with `cel.`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pdp.base.formats.strict_json import dump_text
from pdp.engine.cel import hints, slips, types
from pdp.engine.cel.paths import step_into, type_at
from pdp.engine.cel.syntax import Expression, Fault, Span
from pdp.engine.cel.types import Type
from pdp.engine.cel.values import Value, is_constant, is_scalar, of_request
from pdp.engine.conditions.paths import canonical, is_plain_key
from pdp.engine.request_shape import TOP_KEYS

_LOOPS = ("exists", "all", "exists_one", "filter", "map")
_KNOWN_FUNCTIONS = (*types.FUNCTIONS, "has", *_LOOPS)
_CURRENT_TIME = ("now", "time")
_REQUEST = of_request({"var": ""}, Type.MAP)._replace(path=())

Spans = dict[tuple[int, int | None], tuple[Any, Span]]
"""The text that each operation or list stands for, by its `id`, and that of each of its operands.

An entry holds the JSON Logic too, so that its `id` is not used again.
"""


class Translator:
    """Translates one condition. Its methods raise `Fault`."""

    def __init__(self, text: str, parameters: Mapping[str, Type] | None) -> None:
        self.spans: Spans = {}
        self.parameters_used: list[tuple[str, Span]] = []
        self._text, self._parameters = text, parameters
        self._variables: dict[str, Value] = {}
        self._asked_for: set[str] = set()

    def condition(self, tree: Expression) -> Any:
        logic = self._test(tree, "a condition")
        if self._asked_for:
            # Translate again, now that `_operand` knows every `has`, wherever it stands.
            self.spans, self.parameters_used = {}, []
            logic = self._test(tree, "a condition")
        return logic

    def _noted(self, logic: Any, node: Expression) -> Any:
        if not is_scalar(logic):
            self.spans[id(logic), None] = logic, Span(node.start, node.end)
        return logic

    def _note_operands(self, operands: list[Any], node: Expression) -> list[Any]:
        for position, part in enumerate(node.parts):
            self.spans[id(operands), position] = operands, Span(part.start, part.end)
        return operands

    def _value(self, node: Expression) -> Value:
        node = node.without_parentheses()
        value: Value = getattr(self, f"_{node.kind}")(node)
        self._noted(value.logic, node)
        return value

    def _operand(self, node: Expression) -> Value:
        """Translates an operand for which CEL makes null an error.

        Null is usually an absent value. But `has` is true for null, so a caller could send one to
        get past `!has(a.b) || a.b > 100`. Where a condition asks `has`, null is CEL's error.
        """
        node = node.without_parentheses()
        value = self._choice(node, self._operand) if node.kind == "choice" else self._value(node)
        if self._asked_for and value.place and dump_text(value.place) in self._asked_for:
            value = value._replace(logic={"cel.not_null": [*value.place]})
        self._noted(value.logic, node)
        return value

    def _test(self, node: Expression, user: str) -> Any:
        value = self._operand(node)
        if value.type is Type.BOOL and value.path is None:
            return value.logic
        if Type.BOOL not in value.type:
            is_logic = node.kind == "map" and len(node.parts) == 2
            mend = "JSON Logic belongs in `condition`" if is_logic else "compare it with something"
            cause = f"{user} needs true or false, and this is {value.type.in_words()}; {mend}"
            raise Fault(cause, node.start)
        return self._noted({"cel.truth": [value.logic]}, node)

    def _literal(self, node: Expression) -> Value:
        return Value(node.value, types.OF_PYTHON[type(node.value)], holds_null=node.value is None)

    def _list(self, node: Expression) -> Value:
        items = [self._value(part) for part in node.parts]
        logic = self._note_operands([item.logic for item in items], node)
        return _container(logic if is_constant(logic) else {"cel.list": logic}, Type.LIST, items)

    def _map(self, node: Expression) -> Value:
        entries = [self._value(part) for part in node.parts]
        for key, part in zip(entries[::2], node.parts[::2], strict=True):
            if not key.type & (Type.STRING | Type.INT | Type.BOOL):
                raise Fault(f"{key.type.in_words()} cannot be a map's key", part.start)
        return _container({"cel.dict": [entry.logic for entry in entries]}, Type.MAP, entries[1::2])

    def _name(self, node: Expression) -> Value:
        name = node.value
        if name in self._variables:
            return self._variables[name]._replace(logic={"cel.var": name})
        if self._is_namespace(node):
            raise Fault(f"{name} needs a name after it, as in {name}.name", node.at)
        if canonical((name,))[0] not in TOP_KEYS:
            raise Fault(hints.unknown_name(name, self._variables), node.at)
        return self._key_of(_REQUEST, name, node)

    def _is_namespace(self, node: Expression) -> bool:
        names = ("defs",) if self._parameters is None else ("defs", "params")
        return node.kind == "name" and node.value in names and node.value not in self._variables

    def _field(self, node: Expression) -> Value:
        if self._is_namespace(node.parts[0]):
            return self._named(node.value, node)
        return self._key_of(self._readable(node.parts[0], self._value), node.value, node)

    def _index(self, node: Expression) -> Value:
        key = self._operand(node.parts[1])
        if type(key.logic) is str:
            if self._is_namespace(node.parts[0]):
                return self._named(key.logic, node)
            return self._key_of(self._readable(node.parts[0], self._value), key.logic, node)
        container = self._readable(node.parts[0], self._operand)
        if not container.type & (Type.CONTAINER if key.type & Type.NUMBER else Type.MAP):
            given = f"{container.type.in_words()} cannot be indexed by {key.type.in_words()}"
            raise Fault(given, node.at)
        return _item(container, key.logic)

    def _readable(self, node: Expression, translate: Callable[[Expression], Value]) -> Value:
        """Translates a list or a map whose items are read."""
        container = translate(node)
        if container.holds_null:
            raise Fault("reading the items of a literal that holds null is not supported", node.at)
        return container

    def _named(self, name: str, node: Expression) -> Value:
        """`defs.NAME`, or in a template `params.NAME`."""
        if node.parts[0].value == "defs":
            return Value({"def": name}, Type.BOOL)
        if name not in (self._parameters or ()):
            raise Fault("names a parameter that is not declared", node.at)
        self.parameters_used.append((name, Span(node.start, node.end)))
        return Value({"var": name}, (self._parameters or {})[name])

    def _key_of(self, container: Value, key: str, node: Expression) -> Value:
        if key == "length" and node.kind == "field" and container.type & (Type.STRING | Type.LIST):
            raise Fault('write size(value) for a length, or ["length"] for such a key', node.at)
        if Type.MAP not in container.type:
            raise Fault(f"{container.type.in_words()} has no fields", node.at)
        path = container.path
        if path is not None:
            path = step_into(path, key, node.at, is_quoted=node.kind == "index")
        value = _item(container, key if path is None else path[-1])
        if path == _CURRENT_TIME:
            return Value({"cel.timestamp": [value.logic]}, Type.TIMESTAMP)
        return value if path is None else value._replace(type=type_at(path), path=path)

    def _choice(
        self, node: Expression, translate: Callable[[Expression], Value] | None = None
    ) -> Value:
        operands, results = [], []
        for position, part in enumerate(node.parts):
            if position % 2 == 0 and part is not node.parts[-1]:
                operands.append(self._test(part, "the part before ?"))
                continue
            results.append((translate or self._value)(part))
            operands.append(results[-1].logic)
            if results[-1].holds_null:
                raise Fault("null as a result of ? is not supported", part.start)
        result_type = types.union([result.type for result in results])
        if result_type is Type.BOOL and any(result.path for result in results):
            return Value({"cel.truth": [{"if": operands}]}, Type.BOOL)
        return _merged({"if": operands}, result_type, results)

    def _operator(self, node: Expression) -> Value:
        sign, first = node.value, node.parts[0]
        slips.check_syntax(node, self._text, self._variables)
        if sign in ("&&", "||", "!"):
            tests = [self._test(part, sign) for part in node.parts]
            return Value({{"&&": "and", "||": "or", "!": "!"}[sign]: tests}, Type.BOOL)
        if sign in ("==", "!="):
            return self._equality(node, *map(self._value, node.parts))
        operands = [self._value(first) if sign == "in" else self._operand(first)]
        operands += map(self._operand, node.parts[1:])
        slips.check_operands(node, operands)
        given, overloads = [operand.type for operand in operands], types.OPERATORS[sign]
        result = self._result(node, overloads, given[:2])
        for following in given[2:]:
            result = self._result(node, overloads, [result, following])
        logic = [operand.logic for operand in operands]
        if len(logic) == 1 and is_scalar(logic[0]):
            return Value(-logic[0], result)
        if sign == "in" and operands[1].is_of_request and type(logic[0]) is str:
            self._asked_for.add(dump_text(logic[::-1]))  # `"b" in a` asks what `has(a.b)` does.
        operator = _membership_operator(*operands) if sign == "in" else f"cel.{sign}"
        return _merged({operator: logic}, result, operands if sign == "+" else [])

    def _equality(self, node: Expression, left: Value, right: Value) -> Value:
        is_equal = node.value == "=="
        for one, other in ((left, right), (right, left)):
            if one.logic is None and other.place:
                test = {"cel.is_null": [*other.place]}
                return Value(test if is_equal else {"!": [test]}, Type.BOOL)
        if Type.NULL not in (left.type, right.type):
            self._result(node, types.OPERATORS[node.value], [left.type, right.type])
        is_classic = is_scalar(left.logic) or is_scalar(right.logic)
        if None in (left.logic, right.logic):
            # `=== null` is sure even of an absent value, which the result of a `?` may be.
            is_classic = not any(
                isinstance(s.logic, dict) and "if" in s.logic for s in (left, right)
            )
        operator = f"{node.value}=" if is_classic else f"cel.{node.value}"
        return Value({operator: [left.logic, right.logic]}, Type.BOOL)

    def _result(self, node: Expression, overloads: types.Overloads, given: Sequence[Type]) -> Type:
        if (result := types.result_of(overloads, *given)) is None:
            operands = " and ".join(one.in_words() for one in given[:4]) or "nothing"
            mend = types.mend_for(node.value, given)
            raise Fault(f"{node.value} cannot take {operands}{mend}", node.at)
        return result

    def _function(self, node: Expression) -> Value:
        if node.value == "has":
            return self._has(node)
        if node.value in _LOOPS:
            raise Fault(f"write it as list.{node.value}(x, x > 1)", node.at)
        return self._call(node)

    def _method(self, node: Expression) -> Value:
        if node.value == "has":
            raise Fault("write it as has(a.b), or as key in map", node.at)
        if self._is_namespace(node.parts[0]):
            raise Fault(f"write {node.parts[0].value}.NAME without parentheses", node.at)
        return self._loop(node) if node.value in _LOOPS else self._call(node)

    def _call(self, node: Expression) -> Value:
        name = node.value
        if (function := types.FUNCTIONS.get(name)) is None:
            raise Fault(hints.unknown_function(name, _KNOWN_FUNCTIONS), node.at)
        if function.is_method != (node.kind == "method") and name not in types.EITHER_STYLE:
            raise Fault(f"write it as {function.usage}", node.at)
        operands = [self._operand(part) for part in node.parts]
        result = self._result(node, function.overloads, [operand.type for operand in operands])
        slips.check_operands(node, operands)
        logic = self._note_operands([operand.logic for operand in operands], node)
        return Value({function.operator: logic}, result)

    def _has(self, node: Expression) -> Value:
        asked = node.parts[0].without_parentheses() if len(node.parts) == 1 else node
        value = self._value(asked) if asked.kind in ("field", "name") else _REQUEST
        place = value.place or (value.logic.get("cel.item") if asked.kind == "field" else None)
        if not place:
            raise Fault('has needs a field, as in has(a.b); for a key, write "b" in a', node.at)
        self._asked_for.add(dump_text(place))
        return Value({"cel.has": [*place]}, Type.BOOL)

    def _loop(self, node: Expression) -> Value:
        macro, (_, *arguments) = node.value, node.parts
        source = self._readable(node.parts[0], self._operand)
        if not source.type & Type.CONTAINER:
            raise Fault(f"{macro} needs a list or a map, not {source.type.in_words()}", node.at)
        if len(arguments) not in (2, 2 + (macro == "map")) or arguments[0].kind != "name":
            usage = f"list.{macro}(x, {'x.id' if macro == 'map' else 'x > 1'})"
            raise Fault(f"{macro} takes one variable and an expression, as in {usage}", node.at)
        name, outer = arguments[0].value, self._variables
        # A loop goes through a map's keys, whose types are not tracked.
        is_typed = source.type is Type.LIST or source.is_of_request
        self._variables = outer | {name: source.item(None) if is_typed else Value(None, Type.ANY)}
        made = source._replace(type=Type.LIST, items=self._variables[name].type)
        items = source.logic
        if macro != "map" or len(arguments) == 3:
            operator = f"cel.{macro if macro in ('exists', 'all') else 'filter'}"
            items = {operator: [items, name, self._test(arguments[1], macro)]}
        if macro == "map":
            body = self._value(arguments[-1])
            items = {"cel.map": [items, name, body.logic]}
            made = Value(None, Type.LIST, body.type, body.is_of_request, holds_null=body.holds_null)
        self._variables = outer
        if macro in ("filter", "map"):
            return made._replace(logic=items, path=None, place=None)
        is_counted = macro == "exists_one"
        return Value({"===": [{"cel.size": [items]}, 1]} if is_counted else items, Type.BOOL)


def _container(logic: Any, container_type: Type, items: Sequence[Value]) -> Value:
    item_type = types.union([item.type for item in items] or [Type.ANY])
    return Value(logic, container_type, item_type, holds_null=any(i.holds_null for i in items))


def _merged(logic: Any, result_type: Type, sources: Sequence[Value]) -> Value:
    """A value that has the items of one or all of `sources`, as the result of `?` or `+` does."""
    return Value(
        logic,
        result_type,
        types.union([source.items for source in sources] or [Type.ANY]),
        is_of_request=bool(sources) and all(source.is_of_request for source in sources),
        holds_null=any(source.holds_null for source in sources),
    )


def _item(container: Value, key: Any) -> Value:
    place = container.logic, key
    if not container.is_of_request:
        return container.item({"cel.item": [*place]})
    logic: Any = {"cel.index": [*place]}
    ((operator, start),) = container.logic.items()
    if operator in ("var", "cel.var") and type(key) is str and is_plain_key(key):
        logic = {operator: f"{start}.{key}" if start else key}
    return container.item(logic)._replace(place=place)


def _membership_operator(needle: Value, haystack: Value) -> str:
    """The classic operators find only scalars, and only in a list."""
    items = haystack.logic
    if isinstance(items, list) and all(is_scalar(item) and item is not None for item in items):
        return "in"
    is_name = type(needle.logic) is str
    return "in_list" if is_name and haystack.path == ("actor", "roles") else "cel.in"
