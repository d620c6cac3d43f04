"""A condition in words."""

import json
from typing import Any

from markupsafe import Markup

from pdp.formats.documents import listed

_LISTED = 8
_DEPTH = 12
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
_HOLDERS = {
    "actor.attributes.": "the actor's {}",
    "resource.attributes.": "the resource's {}",
    "resource.parent.attributes.": "the parent's {}",
    "args.": "the argument {}",
    "context.": "the context's {}",
}
# For two operands: the test, and its negation. An ordering has none that holds of absent values.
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
    "starts_with": ("{} starts with {}", "{} does not start with {}"),
    "ends_with": ("{} ends with {}", "{} does not end with {}"),
    "matches": ("{} matches {}", "{} does not match {}"),
    "intersects": ("{} overlaps {}", "{} does not overlap {}"),
    "in_cidr": ("{} is in the network {}", "{} is not in the network {}"),
}
_LOOPS = {"some": "some item", "all": "every item", "none": "no item"}
_SIGNS = {"+": " plus ", "-": " minus ", "*": " times ", "/": " divided by ", "%": " modulo "}
_FUNCTIONS = {
    ("lower", 1): "{} in lower case",
    ("local_hour", 2): "the hour of {} in {}",
    ("local_weekday", 2): "the weekday of {} in {}",
}
_LOGIC = {"and", "or", "!", "!!", "missing", *_TESTS, *_LOOPS}


def sentence(condition: Any, is_whole: bool = True) -> Markup:
    if not is_whole:
        return _test(condition, 0)
    if isinstance(condition, bool):
        return Markup("Always." if condition else "Never.")
    return Markup("When {}.").format(_test(condition, 0))


def _parts(node: Any) -> tuple[str, list[Any]]:
    if not isinstance(node, dict) or len(node) != 1:
        return "", []
    ((operator, operands),) = node.items()
    return operator, listed(operands)


def _joined(parts: list[Markup], count: int, between: str) -> Markup:
    more = [Markup("{} more").format(count - len(parts))] if count > len(parts) else []
    return Markup(between).join(parts + more)


def _test(node: Any, depth: int, *, negated: bool = False) -> Markup:
    operator, operands = _parts(node)
    if depth > _DEPTH:
        return Markup("…")
    if operator in ("!", "!!") or (operator in ("and", "or") and len(operands) == 1):
        return _test(operands[0], depth + 1, negated=negated != (operator == "!"))
    if operator in _TESTS and len(operands) == 2:
        wording = _TESTS[operator][negated]
        if operator == "in" and isinstance(operands[1], list):
            wording = wording.replace(" in ", " one of ")
        return Markup(wording).format(*(_value(operand, depth + 1) for operand in operands))
    if operator == "var":
        if operands == ["resource.stored"]:
            return Markup("the resource is not stored" if negated else "the resource is stored")
        return Markup("{} is not set" if negated else "{} is set").format(_value(node, depth))
    if operator == "missing" and operands:
        paths = listed(operands[0]) if len(operands) == 1 else operands
        names = _joined([_noun(path, depth) for path in paths[:_LISTED]], len(paths), " or ")
        said = Markup("{} is missing").format(names)
    elif operator in ("and", "or"):
        tests = [_test(operand, depth + 1) for operand in operands[: 3 * _LISTED]]
        said = _joined(tests, len(operands), f" <b>{operator}</b> ")
        said = Markup("({})").format(said) if depth and not negated else said
    elif operator in ("<", "<="):
        low, middle, high = (_value(operand, depth + 1) for operand in operands)
        wording = "{} is from {} to {}" if operator == "<=" else "{} is above {} and below {}"
        said = Markup(wording).format(middle, low, high)
    elif operator in _LOOPS:
        source, test = _value(operands[0], depth + 1), _test(operands[1], depth + 1)
        said = Markup("for {} of {}, {}").format(_LOOPS[operator], source, test)
    elif operator in ("if", "?:") and len(operands) == 3:
        tests = [_test(operand, depth + 1) for operand in operands]
        said = Markup("(if {}, then {}, otherwise {})").format(*tests)
    elif not operator:
        said = Markup("true" if node or node == {} else "false")
    else:
        said = _call(operator, operands, depth)
    return Markup("<b>not</b> ({})").format(said) if negated else said


def _noun(path: Any, depth: int) -> Markup:
    if isinstance(path, dict):
        return Markup("the value at {}").format(_value(path, depth + 1))
    path = "" if path is None else str(path)
    if path in _NOUNS:
        return Markup.escape(_NOUNS[path])
    prefix = next((prefix for prefix in _HOLDERS if path.startswith(prefix)), "")
    name = Markup("<var>{}</var>").format(path.removeprefix(prefix))
    return Markup(_HOLDERS.get(prefix, "{}")).format(name)


def _value(node: Any, depth: int) -> Markup:
    operator, operands = _parts(node)
    if depth > _DEPTH:
        return Markup("…")
    if isinstance(node, list) and node:
        return _joined([_value(item, depth + 1) for item in node[:_LISTED]], len(node), ", ")
    if not operator:
        text = json.dumps(node, ensure_ascii=False)
        return Markup("<code>{}</code>").format(text if len(text) <= 120 else f"{text[:120]}…")
    if operator == "var":
        noun = _noun(operands[0] if operands else "", depth)
        if len(operands) < 2:
            return noun
        return Markup("{} (or else {})").format(noun, _value(operands[1], depth + 1))
    if operator in _LOGIC:
        return Markup("whether {}").format(_test(node, depth + 1))
    return _call(operator, operands, depth)


def _call(operator: str, operands: list[Any], depth: int) -> Markup:
    values = [_value(operand, depth + 1) for operand in operands[:_LISTED]]
    if wording := _FUNCTIONS.get((operator, len(operands))):
        return Markup(wording).format(*values)
    if operator in _SIGNS and len(operands) > 1:
        return Markup("({})").format(_joined(values, len(operands), _SIGNS[operator]))
    return Markup("{}({})").format(operator, _joined(values, len(operands), ", "))
