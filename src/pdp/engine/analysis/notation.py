"""Writes any condition in CEL's notation, for people to read.

    {"and": [{"==": [{"var": "tool"}, "a"]}, {"some": [{"var": "args.to"}, {"var": "vip"}]}]}
    tool == "a" && args.to.exists(x, x.vip)

The text shows the condition's shape, but is no translation: JSON Logic converts types where CEL
does not. An operator that CEL lacks, such as `substr`, is written as a function of that name.
"""

import re
from typing import Any, NamedTuple

from pdp.engine import parse_condition
from pdp.engine.analysis.value_types import ValueType, type_of
from pdp.engine.cel import as_literal
from pdp.engine.cel.types import FUNCTIONS
from pdp.engine.conditions.paths import is_position
from pdp.engine.conditions.reads import own_paths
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
    children,
)

# How tightly each kind of expression binds, from loosest to tightest.
_CHOICE, _OR, _AND, _RELATION, _SUM, _PRODUCT, _PREFIX, _ATOM = range(8)
_LEVELS = {
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in"), _RELATION),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/%", _PRODUCT),
}
_SIGNS = {"===": "==", "!==": "!=", "in_list": "in", "cat": "+", "merge": "+"}
_METHODS = {f.operator: name for name, f in FUNCTIONS.items() if f.is_method} | {
    "lower": "lowerAscii"
}
_is_field = re.compile(r"(?!(?:in|true|false|null)\Z)[_a-zA-Z][_a-zA-Z0-9]*").fullmatch


class _Text(NamedTuple):
    text: str
    level: int = _ATOM

    def at(self, level: int) -> str:
        """The text, in parentheses if it binds less tightly than `level`."""
        return self.text if self.level >= level else f"({self.text})"


def in_cel_notation(node: Node) -> str:
    return _write(node, 0).text


def logic_in_cel_notation(logic: Any) -> str:
    return in_cel_notation(parse_condition(logic).root)


def _element(loops: int) -> str:
    """The name for the element of a classic loop, which has none. `loops` is how deep it lies."""
    return "x" if loops <= 1 else f"x{loops}"


def _write(node: Node, loops: int) -> _Text:
    match node:
        case Literal(value):
            return _Text(as_literal(value))
        case Loop() | Reduce():
            return _loop(node, loops)
    parts = [_write(child, loops) for child in children(node)]
    match node:
        case Var():
            return _var(node, parts, loops)
        case Array():
            return _Text(f"[{_listed(parts)}]")
        case Junction(operator):
            level, sign = (_AND, "&&") if operator == "and" else (_OR, "||")
            return _joined(parts, sign, level)
        case Not():
            return _Text(f"!{parts[0].at(_PREFIX)}", _PREFIX)
        case If():
            pairs = zip(parts[:-1:2], parts[1::2], strict=True)
            branches = "".join(f"{test.at(_OR)} ? {result.at(_OR)} : " for test, result in pairs)
            return _Text(branches + parts[-1].text, _CHOICE)
        case Lookup("missing") if (paths := own_paths(node)) and all(path for path, _ in paths):
            read = (_write(Var(path, None, scope), loops).text for path, scope in paths)
            return _Text(" || ".join(f'{path} == null || {path} == ""' for path in read), _OR)
        case Lookup(operator):
            return _Text(f"{operator}({_listed(parts)})")
        case Call():
            return _special_call(node, parts, loops) or _call(node.operator, parts)


def _listed(parts: list[_Text]) -> str:
    return ", ".join(part.text for part in parts)


def _joined(parts: list[_Text], sign: str, level: int) -> _Text:
    first, *rest = parts
    if not rest:
        return first
    # CEL's relations share one level, but parentheses make `(a < b) == c` easier to read.
    texts = [first.at(level + (level == _RELATION)), *(part.at(level + 1) for part in rest)]
    return _Text(f" {sign} ".join(texts), level)


def _key_of(start: str, key: str) -> str:
    if _is_field(key):
        return f"{start}.{key}" if start else key
    return f"{start or 'request'}[{key if is_position(key) else as_literal(key)}]"


def _var(node: Var, default: list[_Text], loops: int) -> _Text:
    text = _element(loops) if node.scope is Scope.ELEMENT else ""
    for key in node.path:
        text = _key_of(text, key)
    if default:
        return _Text(f"has({text}) ? {text} : {default[0].text}", _CHOICE)
    return _Text(text or "request")


def _loop(node: Loop | Reduce, loops: int) -> _Text:
    source = _write(node.source, loops).at(_ATOM)
    named = node.variable if isinstance(node, Loop) else None
    name, body = named or _element(loops + 1), _write(node.body, loops + (not named)).text
    if isinstance(node, Reduce):
        return _Text(f"{source}.reduce({name}, {body}, {_write(node.start, loops).text})")
    macro = "exists" if node.operator in ("some", "none") else node.operator
    text = f"{source}.{macro}({name}, {body})"
    if node.operator == "all" and not named:
        # A computed list is not repeated, or the text could double at each level.
        is_short = isinstance(node.source, Var)
        return _Text(f"size({source}) > 0 && {text}", _AND) if is_short else _Text(text)
    return _Text(f"!{text}", _PREFIX) if node.operator == "none" else _Text(text)


def _special_call(node: Call, parts: list[_Text], loops: int) -> _Text | None:
    """Writes a call whose operands change places, or that CEL has no single name for."""
    match node.operator, node.operands:
        case "def", (Literal(name),):
            return _Text(_key_of("defs", name))
        case "cel.truth", _:
            return parts[0]
        case "cel.timestamp", (Var(("now", "time")),):
            return parts[0]
        case "cel.index" | "cel.item" | "cel.not_null" | "cel.is_null" | "cel.has", (
            container,
            key,
        ):
            start = "" if isinstance(container, Var) and not container.path else parts[0].at(_ATOM)
            is_text = isinstance(key, Literal) and type(key.value) is str and _is_field(key.value)
            item = _key_of(start, parts[1].text[1:-1]) if is_text else f"{start}[{parts[1].text}]"
            if node.operator == "cel.is_null":
                return _Text(f"{item} == null", _RELATION)
            return _Text(f"has({item})" if node.operator == "cel.has" else item)
        case "cel.list", _:
            return _Text(f"[{_listed(parts)}]")
        case "cel.dict", _:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            return _Text("{" + ", ".join(f"{k.text}: {v.text}" for k, v in pairs) + "}")
        case "in", (_, haystack) if type_of(haystack) is ValueType.TEXT:
            return _call("cel.contains", parts[::-1])
        case "intersects", _:
            name = _element(loops + 1)
            return _Text(f"{parts[0].at(_ATOM)}.exists({name}, {name} in {parts[1].at(_SUM)})")
        case "<" | "<=" as sign, (_, Var() | Literal(), _):
            halves = [_call(sign, parts[:2]), _call(sign, parts[1:])]
            return _joined(halves, "&&", _AND)
        case "-" | "cel.-", (_,):
            return _Text(f"-{parts[0].at(_ATOM)}", _PREFIX)
    return None


def _call(operator: str, parts: list[_Text]) -> _Text:
    name = operator.removeprefix("cel.")
    if (sign := _SIGNS.get(name, name)) in _LEVELS and parts:
        return _joined(parts, sign, _LEVELS[sign])
    if method := _METHODS.get(operator):
        return _Text(f"{parts[0].at(_ATOM)}.{method}({_listed(parts[1:])})")
    return _Text(f"{name}({_listed(parts)})")
