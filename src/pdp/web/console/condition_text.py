"""Describes a JSON Logic condition in English, as HTML for the console."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from markupsafe import Markup

from pdp.base.formats.documents import listed
from pdp.base.formats.invisible import visible
from pdp.engine import parse_condition
from pdp.engine.analysis.notation import in_cel_notation
from pdp.engine.conditions.paths import REQUEST_PREFIX
from pdp.engine.conditions.tree import children
from pdp.web.console.when_text import author_text

_MAX_LISTED = 8
_MAX_DEPTH = 12
_NOUNS = {
    "actor.actor_id": "the actor",
    "actor.actor_type": "the actor's type",
    "actor.roles": "the actor's roles",
    "resource.type": "the resource's type",
    "resource.id": "the resource's id",
    "owner_id": "the data's owner",
    "now.hour": "the hour (UTC)",
    "now.weekday": "the weekday (UTC)",
    "now.date": "the date (UTC)",
    "now.unix": "the time",
    "": "the item",
    **{name: f"the {name}" for name in ("action", "tool", "plugin", "agent", "category")},
}
_PREFIX_NOUNS = {
    "actor.attributes.": "the actor's {}",
    "resource.attributes.": "the resource's {}",
    "resource.parent.attributes.": "the parent's {}",
    "args.": "the argument {}",
    "context.": "the context's {}",
}
# Each two-operand test, and its negation. "Not less than" is not reworded as "at least", because
# the two differ when a value is absent.
_TESTS = {
    "==": ("{} is {}", "{} is not {}"),
    "===": ("{} is exactly {}", "{} is not exactly {}"),
    "!=": ("{} is not {}", "{} is {}"),
    "!==": ("{} is not exactly {}", "{} is exactly {}"),
    "<": ("{} is less than {}", "{} is not less than {}"),
    "<=": ("{} is at most {}", "{} is not at most {}"),
    ">": ("{} is more than {}", "{} is not more than {}"),
    ">=": ("{} is at least {}", "{} is not at least {}"),
    "in": ("{} is in {}", "{} is not in {}"),
    "in_list": ("{} is an item of {}", "{} is not an item of {}"),
    "path_within": ("{} is within the folder {}", "{} is not within the folder {}"),
    "starts_with": ("{} starts with {}", "{} does not start with {}"),
    "ends_with": ("{} ends with {}", "{} does not end with {}"),
    "matches": ("{} matches {}", "{} does not match {}"),
    "glob": ("{} fits the pattern {}", "{} does not fit the pattern {}"),
    "intersects": ("{} overlaps {}", "{} does not overlap {}"),
    "in_cidr": ("{} is in the network {}", "{} is not in the network {}"),
}
_LOOPS = {"some": "some item", "all": "every item", "none": "no item"}
_SIGNS = {"+": " plus ", "-": " minus ", "*": " times ", "/": " divided by ", "%": " modulo "}
_FUNCTIONS = {
    ("-", 1): "minus {}",
    ("+", 1): "{} as a number",
    ("*", 1): "{} as a number",
    ("lower", 1): "{} in lower case",
    ("substr", 2): "(the part of {} from position {})",
    ("substr", 3): "(the part of {} from position {}, of length {})",
    ("local_hour", 2): "the hour of {} in {}",
    ("local_weekday", 2): "the weekday of {} in {}",
}
_VARIADIC = {
    "min": "the least of ({})",
    "max": "the greatest of ({})",
    "cat": "the text made of ({})",
    "merge": "the list made of ({})",
}
_LOGIC = {"related", "and", "or", "!", "!!", "missing", "missing_some", *_TESTS, *_LOOPS}


class _Place(NamedTuple):
    depth: int = 0
    loop: str = ""
    """The enclosing loop, if any. In one, a path reads the item unless it starts with `$.`."""

    def below(self, loop: str = "") -> "_Place":
        return _Place(self.depth + 1, loop or self.loop)


def _is_from_cel(operator: str) -> bool:
    """Whether the operator has no English, so that its operation is shown in CEL's notation."""
    return operator == "def" or operator.startswith("cel.")


def sentence(condition: Any, is_whole: bool = True) -> Markup:
    """The condition as "When the tool is …". Unless `is_whole`, it is only the bare clause."""
    if not is_whole:
        return _test(condition, _Place())
    if isinstance(condition, bool):
        return Markup("Always." if condition else "Never.")
    return Markup("When {}.").format(_test(condition, _Place()))


def _parts(node: Any) -> tuple[str, list[Any]]:
    if not isinstance(node, dict) or len(node) != 1:
        return "", []
    ((operator, operands),) = node.items()
    return operator, listed(operands)


def _joined(parts: list[Markup], count: int, between: str) -> Markup:
    more = [Markup("{} more").format(count - len(parts))] if count > len(parts) else []
    return Markup(between).join(parts + more)


def _test(node: Any, at: _Place, *, negated: bool = False) -> Markup:
    """Describes a node that is used as true or false."""
    operator, operands = _parts(node)
    if at.depth > _MAX_DEPTH:
        return Markup("…")
    if operator in ("!", "!!") or (operator in ("and", "or") and len(operands) == 1):
        return _test(operands[0], at.below(), negated=negated != (operator == "!"))
    if operator in _TESTS and len(operands) == 2:
        wording = _TESTS[operator][negated]
        if operator == "in" and isinstance(operands[1], list):
            wording = wording.replace(" in ", " one of ")
        return Markup(wording).format(*(_value(operand, at.below()) for operand in operands))
    if operator == "related":
        relation, *other = (_value(operand, at.below()) for operand in operands)
        resource = Markup("the {} {}").format(*other) if other else "the resource"
        wording = (
            "the actor lacks the relation {} to {}"
            if negated
            else "the actor has the relation {} to {}"
        )
        return Markup(wording).format(relation, resource)
    if operator == "var":
        if operands == ["$.resource.stored"] or (operands == ["resource.stored"] and not at.loop):
            return Markup("the resource is not stored" if negated else "the resource is stored")
        return Markup("{} is not set" if negated else "{} is set").format(_value(node, at))
    if operator == "missing":
        paths = listed(operands[0]) if len(operands) == 1 else operands
        said = (
            Markup("{} is missing").format(_nouns(paths, at, " or ")) if paths else Markup("false")
        )
    elif operator == "missing_some":
        names = _nouns(listed(operands[1]), at, ", ")
        said = Markup("fewer than {} of ({}) are given").format(
            _value(operands[0], at.below()), names
        )
    elif operator in ("and", "or"):
        tests = [_test(operand, at.below()) for operand in operands[: 3 * _MAX_LISTED]]
        said = _joined(tests, len(operands), f" <b>{operator}</b> ")
        said = Markup("({})").format(said) if at.depth and not negated else said
    elif operator in ("<", "<="):
        low, middle, high = (_value(operand, at.below()) for operand in operands)
        wording = "{} is from {} to {}" if operator == "<=" else "{} is above {} and below {}"
        said = Markup(wording).format(middle, low, high)
    elif operator in _LOOPS:
        source, test = _value(operands[0], at.below()), _test(operands[1], at.below(operator))
        said = Markup("for {} of {}, {}").format(_LOOPS[operator], source, test)
        said = Markup("({})").format(said) if at.depth and not negated else said
    elif operator in ("if", "?:"):
        said = _if_then_else(operands, at, _test)
    elif _is_from_cel(operator):
        said = _value(node, at)
    elif not operator:
        said = Markup("true" if node or node == {} else "false")
    else:
        said = Markup("{} is set").format(_call(operator, operands, at))
    return Markup("<b>not</b> ({})").format(said) if negated else said


def _if_then_else(operands: list[Any], at: _Place, say: Callable[[Any, _Place], Markup]) -> Markup:
    pairs = list(zip(operands[::2], operands[1::2], strict=False))
    last = say(operands[-1] if len(operands) % 2 else None, at.below())
    branches = [
        Markup("if {}, then {}").format(_test(test, at.below()), say(then, at.below()))
        for test, then in pairs[:_MAX_LISTED]
    ]
    if not branches:
        return last
    return Markup("({}, otherwise {})").format(_joined(branches, len(pairs), ", otherwise "), last)


def _nouns(paths: list[Any], at: _Place, between: str) -> Markup:
    return _joined([_noun(path, at) for path in paths[:_MAX_LISTED]], len(paths), between)


def _noun(path: Any, at: _Place) -> Markup:
    """Describes a `var` path: `args.amount` is "the argument amount"."""
    if isinstance(path, dict):
        return Markup("the value at {}").format(_value(path, at.below()))
    path = "" if path is None else visible(str(path))
    if path == REQUEST_PREFIX:
        return Markup("the request")
    if path.startswith(REQUEST_PREFIX):
        path, at = path.removeprefix(REQUEST_PREFIX), _Place(at.depth)
    if at.loop == "reduce" and path in ("current", "accumulator"):
        return Markup("the item" if path == "current" else "the result so far")
    if at.loop and path:
        path = path.removeprefix("current.") if at.loop == "reduce" else path
        return Markup("the item's <var>{}</var>").format(path)
    if path in _NOUNS:
        return Markup.escape(_NOUNS[path])
    prefix = next((prefix for prefix in _PREFIX_NOUNS if path.startswith(prefix)), "")
    name = Markup("<var>{}</var>").format(path.removeprefix(prefix))
    return Markup(_PREFIX_NOUNS.get(prefix, "{}")).format(name)


def _value(node: Any, at: _Place) -> Markup:
    """Describes a node that is used as a value."""
    operator, operands = _parts(node)
    if at.depth > _MAX_DEPTH:
        return Markup("…")
    if isinstance(node, list) and node:
        return _joined([_value(item, at.below()) for item in node[:_MAX_LISTED]], len(node), ", ")
    if not operator:
        text = visible(json.dumps(node, ensure_ascii=False))
        return Markup("<code>{}</code>").format(text if len(text) <= 120 else f"{text[:120]}…")
    if operator == "var":
        noun = _noun(operands[0] if operands else "", at)
        if len(operands) < 2:
            return noun
        return Markup("{} (or else {})").format(noun, _value(operands[1], at.below()))
    if _is_from_cel(operator):
        # Inside a classic loop, paths start at the item, so parse it inside one too.
        root = parse_condition({"map": [[], node]} if at.loop else node).root
        return author_text(visible(in_cel_notation(children(root)[1] if at.loop else root)))
    if operator in _LOGIC:
        return Markup("whether {}").format(_test(node, at.below()))
    return _call(operator, operands, at)


def _call(operator: str, operands: list[Any], at: _Place) -> Markup:
    if operator in ("if", "?:"):
        return _if_then_else(operands, at, _value)
    if operator in ("filter", "map", "reduce"):
        source, inside = _value(operands[0], at.below()), at.below(operator)
        if operator == "filter":
            return Markup("(the items of {} where {})").format(source, _test(operands[1], inside))
        each = Markup("{}, for each item of {}").format(_value(operands[1], inside), source)
        if operator == "map":
            return Markup("({})").format(each)
        start = _value(operands[2] if operands[2:] else None, at.below())
        return Markup("(from {}, in turn {})").format(start, each)
    values = [_value(operand, at.below()) for operand in operands[:_MAX_LISTED]]
    if operator in _VARIADIC:
        return Markup(_VARIADIC[operator]).format(_joined(values, len(operands), ", "))
    if wording := _FUNCTIONS.get((operator, len(operands))):
        return Markup(wording).format(*values)
    if operator in _SIGNS and len(operands) > 1:
        return Markup("({})").format(_joined(values, len(operands), _SIGNS[operator]))
    return Markup("{}({})").format(operator, _joined(values, len(operands), ", "))
