"""Checks the types in a CEL expression, and writes JSON Logic that means the same.

A classic operator is used wherever it gives CEL's answer, as `===` does with a literal. That keeps
the result readable, and lets the index use it. Elsewhere the operator's name starts with `cel.`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pdp.base.formats.strict_json import dump_text
from pdp.engine.cel import hints, types
from pdp.engine.cel.paths import step_into, type_at
from pdp.engine.cel.syntax import Expression, Fault, Span
from pdp.engine.cel.types import Type
from pdp.engine.conditions.paths import canonical, is_plain_key
from pdp.engine.conditions.tree import Path
from pdp.engine.request_shape import TOP_KEYS

_LOOPS = ("exists", "all", "exists_one", "filter", "map")
_KNOWN_FUNCTIONS = (*types.FUNCTIONS, "has", *_LOOPS)
_CURRENT_TIME = ("now", "time")


class Value(NamedTuple):
    """A translated expression."""

    logic: Any
    type: Type
    path: Path | None = None
    """Where the request has it, if it is a path of the request."""
    is_json: bool = False
    """Whether it comes from the request, so that there is no timestamp or duration in it."""
    place: tuple[Any, Any] | None = None
    """The JSON Logic of its container and its key, if it is a field or an item."""

    @property
    def item_type(self) -> Type:
        return Type.JSON if self.is_json else Type.ANY


_REQUEST = Value({"var": ""}, Type.MAP, (), True)


def _is_scalar(logic: Any) -> bool:
    return not isinstance(logic, dict | list)


def _is_constant(logic: Any) -> bool:
    return all(map(_is_constant, logic)) if isinstance(logic, list) else _is_scalar(logic)


class Translator:
    """Translates one condition. Its methods raise `Fault`."""

    def __init__(self, parameters: Mapping[str, Type] | None) -> None:
        self.spans: dict[int, tuple[Any, Span]] = {}
        """Each operation and list that was written, by `id`, with the text that it stands for."""
        self.parameters_used: list[tuple[str, Span]] = []
        self._parameters = parameters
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
        if not _is_scalar(logic):
            self.spans[id(logic)] = logic, Span(node.start, node.end)
        return logic

    def _value(self, node: Expression) -> Value:
        value: Value = getattr(self, f"_{node.kind}")(node)
        if node.kind != "group":
            self._noted(value.logic, node)
        return value

    def _operand(self, node: Expression) -> Value:
        """Translates an operand for which CEL makes null an error.

        Null is usually an absent value. But `has` is true for null, so a caller could send one to
        get past `!has(a.b) || a.b > 100`. Where a condition asks `has`, null is CEL's error.
        """
        value = self._value(node)
        if self._asked_for and value.place and dump_text(value.place) in self._asked_for:
            return value._replace(logic=self._noted({"cel.not_null": [value.logic]}, node))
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
        return Value(node.value, types.OF_PYTHON[type(node.value)])

    def _group(self, node: Expression) -> Value:
        return self._value(node.parts[0])

    def _list(self, node: Expression) -> Value:
        items = [self._value(part).logic for part in node.parts]
        return Value(items if _is_constant(items) else {"cel.list": items}, Type.LIST)

    def _map(self, node: Expression) -> Value:
        entries = [self._value(part) for part in node.parts]
        for key, part in zip(entries[::2], node.parts[::2], strict=True):
            if not key.type & (Type.STRING | Type.INT | Type.BOOL):
                raise Fault(f"{key.type.in_words()} cannot be a map's key", part.start)
        return Value({"cel.dict": [entry.logic for entry in entries]}, Type.MAP)

    def _name(self, node: Expression) -> Value:
        name = node.value
        if name in self._variables:
            variable = self._variables[name]
            return variable._replace(logic={"cel.var": name})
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
        return self._key_of(self._value(node.parts[0]), node.value, node)

    def _index(self, node: Expression) -> Value:
        key = self._operand(node.parts[1])
        if type(key.logic) is str:
            if self._is_namespace(node.parts[0]):
                return self._named(key.logic, node)
            return self._key_of(self._value(node.parts[0]), key.logic, node)
        container = self._operand(node.parts[0])
        if not container.type & (Type.CONTAINER if key.type & Type.NUMBER else Type.MAP):
            given = f"{container.type.in_words()} cannot be indexed by {key.type.in_words()}"
            raise Fault(given, node.at)
        place = container.logic, key.logic
        return Value({"cel.index": [*place]}, container.item_type, None, container.is_json, place)

    def _named(self, name: str, node: Expression) -> Value:
        """`defs.NAME`, or in a template `params.NAME`."""
        if node.parts[0].value == "defs":
            return Value({"def": name}, Type.BOOL)
        if name not in (self._parameters or ()):
            raise Fault("names a parameter that is not declared", node.at)
        self.parameters_used.append((name, Span(node.start, node.end)))
        return Value({"var": name}, (self._parameters or {})[name])

    def _key_of(self, container: Value, key: str, node: Expression) -> Value:
        if key == "length" and node.kind == "field" and container.type in Type.STRING | Type.LIST:
            raise Fault("write size(value) for its length", node.at)
        if Type.MAP not in container.type:
            raise Fault(f"{container.type.in_words()} has no fields", node.at)
        path, value_type = None, container.item_type
        if container.path is not None:
            path = step_into(container.path, key, node.at, is_quoted=node.kind == "index")
            key, value_type = path[-1], type_at(path)
        logic: Any = {"cel.index": [container.logic, key]}
        ((operator, start),) = container.logic.items()
        if operator in ("var", "cel.var") and is_plain_key(key):
            logic = {operator: f"{start}.{key}" if start else key}
        if path == _CURRENT_TIME:
            return Value({"cel.timestamp": [logic]}, Type.TIMESTAMP)
        return Value(logic, value_type, path, container.is_json, (container.logic, key))

    def _choice(self, node: Expression) -> Value:
        operands, results = [], []
        for place, part in enumerate(node.parts):
            if place % 2 == 0 and part is not node.parts[-1]:
                operands.append(self._test(part, "the part before ?"))
            else:
                results.append(self._operand(part))
                operands.append(results[-1].logic)
        result_type = types.union([result.type for result in results])
        if result_type is Type.BOOL and any(result.path for result in results):
            return Value({"cel.truth": [{"if": operands}]}, Type.BOOL)
        return Value({"if": operands}, result_type)

    def _operator(self, node: Expression) -> Value:
        sign, first = node.value, node.parts[0]
        if sign in ("&&", "||", "!"):
            tests = [self._test(part, sign) for part in node.parts]
            return Value({{"&&": "and", "||": "or", "!": "!"}[sign]: tests}, Type.BOOL)
        if sign == "in" and first.kind == "operator" and first.value == "!":
            raise Fault("! applies only to the value after it; write !(a in b)", first.at)
        if sign in ("==", "!="):
            return self._equality(node, *map(self._value, node.parts))
        operands = [self._value(first) if sign == "in" else self._operand(first)]
        operands += map(self._operand, node.parts[1:])
        given, overloads = [operand.type for operand in operands], types.OPERATORS[sign]
        result = self._result(node, overloads, given[:2])
        for following in given[2:]:
            result = self._result(node, overloads, [result, following])
        logic = [operand.logic for operand in operands]
        if len(logic) == 1 and _is_scalar(logic[0]):
            return Value(-logic[0], result)
        operator = _membership_operator(*operands) if sign == "in" else f"cel.{sign}"
        return Value({operator: logic}, result)

    def _equality(self, node: Expression, left: Value, right: Value) -> Value:
        is_equal = node.value == "=="
        for one, other in ((left, right), (right, left)):
            if one.logic is None and other.place:
                test = {"cel.is_null": [*other.place]}
                return Value(test if is_equal else {"!": [test]}, Type.BOOL)
        if Type.NULL not in (left.type, right.type):
            self._result(node, types.OPERATORS[node.value], [left.type, right.type])
        is_classic = _is_scalar(left.logic) or _is_scalar(right.logic)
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
        return self._loop(node) if node.value in _LOOPS else self._call(node)

    def _call(self, node: Expression) -> Value:
        name = node.value
        if (function := types.FUNCTIONS.get(name)) is None:
            raise Fault(hints.unknown_function(name, _KNOWN_FUNCTIONS), node.at)
        if function.is_method != (node.kind == "method") and name not in types.EITHER_STYLE:
            raise Fault(f"write it as {function.usage}", node.at)
        operands = [self._operand(part) for part in node.parts]
        result = self._result(node, function.overloads, [operand.type for operand in operands])
        return Value({function.operator: [operand.logic for operand in operands]}, result)

    def _has(self, node: Expression) -> Value:
        asked = node.parts[0].without_parentheses() if len(node.parts) == 1 else node
        place = self._value(asked).place if asked.kind in ("field", "name") else None
        if place is None:
            raise Fault('has needs a field, as in has(a.b); for a key, write "b" in a', node.at)
        self._asked_for.add(dump_text(place))
        return Value({"cel.has": [*place]}, Type.BOOL)

    def _loop(self, node: Expression) -> Value:
        macro, (_, *arguments) = node.value, node.parts
        source = self._operand(node.parts[0])
        if not source.type & Type.CONTAINER:
            raise Fault(f"{macro} needs a list or a map, not {source.type.in_words()}", node.at)
        if len(arguments) not in (2, 2 + (macro == "map")) or arguments[0].kind != "name":
            usage = f"list.{macro}(x, {'x.id' if macro == 'map' else 'x > 1'})"
            raise Fault(f"{macro} takes one variable and an expression, as in {usage}", node.at)
        name, outer = arguments[0].value, self._variables
        self._variables = outer | {name: Value(None, source.item_type, None, source.is_json)}
        items = source.logic
        if macro != "map" or len(arguments) == 3:
            operator = f"cel.{macro if macro in ('exists', 'all') else 'filter'}"
            items = {operator: [items, name, self._test(arguments[1], macro)]}
        if macro == "map":
            items = {"cel.map": [items, name, self._value(arguments[-1]).logic]}
        self._variables = outer
        if macro in ("filter", "map"):
            return Value(items, Type.LIST, None, source.is_json and macro == "filter")
        is_counted = macro == "exists_one"
        return Value({"===": [{"cel.size": [items]}, 1]} if is_counted else items, Type.BOOL)


def _membership_operator(needle: Value, haystack: Value) -> str:
    """The classic operators find only scalars, and only in a list."""
    items = haystack.logic
    if isinstance(items, list) and all(_is_scalar(item) and item is not None for item in items):
        return "in"
    is_name = type(needle.logic) is str
    return "in_list" if is_name and haystack.path == ("actor", "roles") else "cel.in"
