"""Checks the literal operands of an operator when its condition is parsed."""

from collections.abc import Callable
from typing import Any

from pdp.base.errors import BadInput, Location
from pdp.engine.conditions.operators.cel import times
from pdp.engine.conditions.operators.clock import zone
from pdp.engine.conditions.operators.folders import resolved
from pdp.engine.conditions.operators.globs import as_regex
from pdp.engine.conditions.operators.patterns import compile_regex, parse_network
from pdp.engine.conditions.state import EvaluationError
from pdp.engine.conditions.tree import Array, Literal, Node

# By operator: the position of an operand, and a function that raises if it cannot read its value.
_READERS: dict[str, tuple[int, Callable[[Any], Any]]] = {
    "local_hour": (1, zone),
    "local_weekday": (1, zone),
    "cel.timestamp": (0, times.read_timestamp),
    "cel.duration": (0, times.read_duration),
    **{f"cel.{name}": (1, times.read_zone) for name in times.TIMESTAMP_PARTS},
}


def program_size(name: str, pattern: Any, at: Location) -> int:
    """The size of the compiled pattern of `matches` or `glob`."""
    if type(pattern) is not str:
        what = "a glob" if name == "glob" else "a regular expression"
        raise BadInput(f"{what} must be a string", at)
    try:
        regex = as_regex(pattern) if name == "glob" else pattern
        return int(compile_regex(regex, capture=False).programsize)
    except BadInput as error:
        raise BadInput(error.cause, at) from None


def check_literals(name: str, operands: tuple[Node, ...], locations: list[Location]) -> None:
    """Refuses a literal operand that could never work, such as an unknown time zone."""
    if name == "var" and operands and isinstance(path := operands[0], Literal):
        if path.value is not None and type(path.value) not in (str, int, float):
            raise BadInput("a path must be a string or a number", locations[0])
    elif name in _READERS:
        place, read = _READERS[name]
        if place < len(operands) and isinstance(given := operands[place], Literal):
            try:
                read(given.value)
            except EvaluationError as error:
                raise BadInput(str(error), locations[place]) from None
    elif name == "cel.dict" and len(operands) % 2:
        raise BadInput("is a key without a value", locations[-1])
    elif name == "related":
        _check_related(operands, locations)
    elif name == "in_cidr":
        _check_networks(operands[1], locations[1])
    elif name == "in_list" and isinstance(items := operands[1], Literal):
        if type(items.value) is not list:
            raise BadInput("must be a list", locations[1])
    elif name == "path_within" and isinstance(operands[1], Literal | Array):
        _check_folder(operands[1], locations[1])


def _check_related(operands: tuple[Node, ...], locations: list[Location]) -> None:
    if len(operands) == 2:
        raise BadInput("related takes a relation, or a relation, a type and an id", locations[1])
    for operand, at in zip(operands, locations, strict=True):
        is_other = isinstance(operand, Literal) and type(operand.value) is not str
        if is_other or isinstance(operand, Array):
            raise BadInput("must be a string; join several tests with or", at)


def _check_folder(folder: Node, at: Location) -> None:
    if not isinstance(folder, Literal) or type(folder.value) is not str:
        raise BadInput("a folder must be a string; join several tests with or", at)
    try:
        resolved(folder.value)
    except EvaluationError as error:
        raise BadInput(str(error), at) from None


def _check_networks(ranges: Node, at: Location) -> None:
    written: list[tuple[Any, Location]] = []
    match ranges:
        case Literal(list() as items):
            written = [(item, (*at, i)) for i, item in enumerate(items)]
        case Literal(item):
            written = [(item, at)]
        case Array(nodes):
            written = [(n.value, (*at, i)) for i, n in enumerate(nodes) if isinstance(n, Literal)]
    for text, place in written:
        try:
            parse_network(text)
        except BadInput as error:
            raise BadInput(error.cause, place) from None
