"""What the translator knows of an expression that it has translated."""

from typing import Any, NamedTuple

from pdp.engine.cel.types import Type
from pdp.engine.conditions.tree import Path


class Value(NamedTuple):
    logic: Any
    type: Type
    items: Type = Type.ANY
    """The types of a list's items, or of a map's values."""
    is_of_request: bool = False
    """Whether it is data of the request, in which a missing key is absent and not an error."""
    path: Path | None = None
    """Where the request has it, if that is a fixed path."""
    place: tuple[Any, Any] | None = None
    """The JSON Logic of its container and its key, if it is a field or an item of the request."""
    holds_null: bool = False
    """Whether it is a literal null, or a list or a map with one somewhere inside."""

    def item(self, logic: Any) -> "Value":
        """One of its items, which `logic` reads."""
        return of_request(logic) if self.is_of_request else Value(logic, self.items)


def of_request(logic: Any, value_type: Type = Type.JSON) -> Value:
    return Value(logic, value_type, Type.JSON, is_of_request=True)


def is_scalar(logic: Any) -> bool:
    """Whether JSON Logic is a literal that is not a list."""
    return not isinstance(logic, dict | list)


def is_constant(logic: Any) -> bool:
    return all(map(is_constant, logic)) if isinstance(logic, list) else is_scalar(logic)
