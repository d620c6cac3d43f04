"""Lints operands that suggest that their author expected another meaning of a test."""

import re
from collections.abc import Iterator
from typing import Any

from pdp.base.formats.documents import listed
from pdp.engine.analysis.lint.findings import PlacedRemark, Remark
from pdp.engine.analysis.nodes import quoted
from pdp.engine.conditions.tree import Call, Literal, Node, Var, walk

_NETWORK = re.compile(r"(?:\d+\.\d+\.\d+\.\d+|[0-9a-fA-F]*:[0-9a-fA-F:]+)/\d+")
_FIRST_OPERANDS = {"glob": "text", "path_within": "path", "in_cidr": "address"}
_FROM_ZERO = {
    "cel.getDayOfWeek": (7, "getDayOfWeek counts from 0, which is Sunday, to 6"),
    "cel.getMonth": (12, "getMonth counts from 0, which is January, to 11"),
}
_CASES = {"cel.lowerAscii": re.compile("[A-Z]"), "cel.upperAscii": re.compile("[a-z]")}


def check_literals(root: Node) -> Iterator[PlacedRemark]:
    for node in walk(root):
        yield from ((*remark, node) for remark in _check_node(node))


def _check_node(node: Node) -> Iterator[Remark]:
    match node:
        case Call(name, (Literal(), other)) if name in _FIRST_OPERANDS:
            if not isinstance(other, Literal):
                first = f"{name} takes the {_FIRST_OPERANDS[name]} first"
                yield "swapped_operands", f"{first}, and here the request gives the second operand"
        case Call("cel./") if _number_type(node) is None:
            yield (
                "integer_division",
                "/ drops the fraction if the request has whole numbers, so 90 / 100 is 0; "
                "wrap an operand in double(), or both in int()",
            )
        case Call("===" | "!==" | "in", (other, Literal(value))):
            for message in (_mistake(other, constant) for constant in listed(value)):
                if message:
                    yield "suspect_literal", message


def _number_type(node: Node) -> type | None:
    """None if the request chooses between int and float, by sending `90` or `90.0`."""
    match node:
        case Literal(value):
            return type(value)
        case Var(("now", _)):
            return int
        case Call("cel.double"):
            return float
        case Call("cel.+" | "cel.-" | "cel.*" | "cel./", operands):
            types = [_number_type(operand) for operand in operands]
            return float if float in types else None if None in types else int
        case Call(name) if name in ("cel.int", "cel.size", "cel.%") or name.startswith("cel.get"):
            return int
    return None


def _mistake(compared: Node, constant: Any) -> str | None:
    name = compared.operator if isinstance(compared, Call) else ""
    if name in _FROM_ZERO and constant == _FROM_ZERO[name][0]:
        return f"{_FROM_ZERO[name][1]}, so it is never {constant}"
    if type(constant) is not str:
        return None
    if name in _CASES and _CASES[name].search(constant):
        return f"the result of {name.removeprefix('cel.')} is never {quoted(constant)}"
    if _NETWORK.fullmatch(constant):
        return f"{quoted(constant)} is compared as text; to test an address, use in_cidr"
    if "*" in constant:
        return f"{quoted(constant)} is compared as it is; for a wildcard, use glob"
    return None
