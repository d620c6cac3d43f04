"""Writes the operands of a test as JSON Logic, with a value in place of whatever is known."""

import math
from typing import Any

from pdp.base.errors import BadInput
from pdp.engine.conditions.literals import check_literals, program_size
from pdp.engine.conditions.operators.cel.times import Duration, Timestamp
from pdp.engine.conditions.reads import field_read_by
from pdp.engine.conditions.state import EvaluationError
from pdp.engine.conditions.tree import (
    Call,
    Literal,
    Lookup,
    Loop,
    Node,
    Reduce,
    Scope,
    Var,
    children,
    is_related,
)
from pdp.engine.conditions.writing import with_operands
from pdp.engine.plans.knowledge import Knowledge, NotExpressible, Standing
from pdp.engine.request_shape import looks_like_request_path

_SEARCHED = {"in": (1,), "in_list": (1,), "intersects": (0, 1)}


def value_as_logic(value: Any) -> Any:
    """An expression that gives this value. An object in it must not be read as an operation."""
    if isinstance(value, Timestamp | Duration):
        return {f"cel.{type(value).__name__.lower()}": [str(value)]}
    if type(value) is dict:
        pairs = ((getattr(key, "value", key), item) for key, item in value.items())
        return {"cel.dict": [value_as_logic(part) for pair in pairs for part in pair]}
    if type(value) is list:
        items = [*map(value_as_logic, value)]
        return {"cel.list": items} if any(type(item) is dict for item in items) else items
    if type(value) is float and not math.isfinite(value):
        raise NotExpressible("it computes a number that JSON cannot hold")
    return value


class Writer:
    def __init__(self, knowledge: Knowledge) -> None:
        self._known = knowledge
        self.classic_loops = 0
        """How many classic loops enclose the node. In one, the request's paths start with `$.`."""

    def is_unknown(self, node: Node) -> bool:
        """Whether the node is a bare path whose value is not known."""
        if not isinstance(node, Var) or node.default is not None:
            return False
        if node.scope in (Scope.ELEMENT, Scope.VARIABLE):
            return not (node.scope is Scope.ELEMENT and looks_like_request_path(node.path))
        return self._known.standing(node.path) is Standing.UNKNOWN

    def is_name(self, node: Node) -> bool:
        """Whether the node is an unknown path that always holds a string, such as the id."""
        is_of_request = isinstance(node, Var) and node.scope in (Scope.TOP, Scope.REQUEST)
        return is_of_request and node.path in self._known.names  # type: ignore[union-attr]

    def is_open_object(self, node: Node) -> bool:
        is_of_request = isinstance(node, Var) and node.scope in (Scope.TOP, Scope.REQUEST)
        return is_of_request and node.path in self._known.open_objects  # type: ignore[union-attr]

    def path(self, node: Var, default: list[Any] | None = None) -> Any:
        if node.scope in (Scope.TOP, Scope.REQUEST):
            scope = Scope.REQUEST if self.classic_loops else Scope.TOP
            node = Var(self._known.names.get(node.path, node.path), None, scope)
        return with_operands(node, default or [])

    def logic(self, node: Node) -> Any:
        """Raises `NotExpressible` if a known part is absent, since no literal stands for that."""
        if isinstance(node, Literal):
            return value_as_logic(node.value)
        if self._known.knows(node):
            return self._known_logic(node)
        if isinstance(node, Var):
            if node.path in self._known.unnameable:
                name = ".".join(node.path)
                raise NotExpressible(f"it reads {name}, which this token may claim only in part")
            if not self.is_unknown(Var(node.path, None, node.scope)):
                raise NotExpressible("it reads the resource other than by its id or an attribute")
            return self.path(node, [*map(self.logic, children(node))])
        if isinstance(node, Lookup) or is_related(node):
            raise NotExpressible(f"it uses {node.operator} in a way that a plan cannot")
        if (key := field_read_by(node)) and self.is_unknown(key):
            return with_operands(
                node, [self.path(Var(key.path[:-1], None, key.scope)), key.path[-1]]
            )
        below = [self._child(node, child) for child in children(node)]
        if isinstance(node, Call):
            _check_values(node.operator, below)
            for place in _SEARCHED.get(node.operator, ()):
                if self._known.knows(node.operands[place]):
                    below[place] = _without_objects(below[place])
        return with_operands(node, below)

    def _child(self, parent: Node, child: Node) -> Any:
        is_classic = isinstance(parent, Loop | Reduce) and not getattr(parent, "variable", None)
        is_inside = is_classic and child is children(parent)[1]
        self.classic_loops += is_inside
        try:
            return self.logic(child)
        finally:
            self.classic_loops -= is_inside

    def _known_logic(self, node: Node) -> Any:
        try:
            value, is_unsure = self._known.value(node)
        except EvaluationError:
            return {"/": [1, 0]}  # Like the node, this is an error if it is reached.
        if value is None or is_unsure:
            raise NotExpressible("it joins an attribute with a value that the request lacks")
        return value_as_logic(value)


def _without_objects(logic: Any) -> Any:
    """Makes a list a literal again, since a computed one treats nulls differently.

    A classic search finds no object and no list, so one can stand for the other.
    """
    if type(logic) is not dict or "cel.list" not in logic:
        return logic
    return [[] if type(item) is dict else item for item in logic["cel.list"]]


def _check_values(operator: str, operands: list[Any]) -> None:
    """A value of the request has become a literal, which must be one that a rule could hold."""
    nodes = tuple(Var(()) if type(one) is dict else Literal(one) for one in operands)
    try:
        check_literals(operator, nodes, [()] * len(nodes))
        if operator in ("matches", "glob") and type(operands[1]) is not dict:
            program_size(operator, operands[1], ())
    except BadInput as error:
        raise NotExpressible(f"an operand of {operator} is wrong: {error.cause}") from None
