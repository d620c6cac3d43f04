"""A plain evaluator that shares no code with the engine: no tree, no index, no short cuts.

It tries every rule in order. It evaluates a rule once for each combination of true and false for
its unsure tests. It knows the operators that `strategies` generates.
"""

import operator
import posixpath
import re
from datetime import UTC, datetime
from fractions import Fraction
from typing import NamedTuple

STRICTEST_FIRST = ["BLOCK", "REQUIRE_APPROVAL", "REDACT", "ALLOW"]
ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
NAN = float("nan")


class Error(Exception):
    pass


class Misplaced(Error):
    """A path that a loop's element lacks and the request has."""


class Element(NamedTuple):
    """What a loop's body is given as its data."""

    item: object
    request: dict


class Undecided(Exception):
    """Evaluation met an unsure test after `choices` had run out."""


def decide(rules, data):
    """Returns the reason and the deciding rule's id. `rules` are dicts."""
    for rule in sorted(
        rules, key=lambda r: (-r["priority"], STRICTEST_FIRST.index(r["action"]), r["id"])
    ):
        if rule["plugin_id"] not in (None, data.get("plugin")):
            continue
        standard = attempt(rule["logic"], data, None)
        if standard == "misplaced" and rule["action"] == "ALLOW":
            continue
        if standard in ("error", "misplaced"):
            return "evaluation_error", rule["id"]
        if not standard:
            continue
        if rule["action"] in ("BLOCK", "REQUIRE_APPROVAL"):
            return "matched", rule["id"]
        results = possible_results(rule["logic"], data)
        if results == {True}:
            return "matched", rule["id"]
        if rule["action"] == "REDACT":
            return "missing_attribute", rule["id"]
        if "error" in results:
            return "evaluation_error", rule["id"]
    return "no_matching_policy", None


def possible_results(logic, data, choices=()):
    try:
        return {attempt(logic, data, list(choices))}
    except Undecided:
        return possible_results(logic, data, (*choices, True)) | possible_results(
            logic, data, (*choices, False)
        )


def attempt(logic, data, choices):
    """Evaluates once. Unsure tests take their results from `choices`, unless that is None."""

    def unsure(standard):
        if choices is None:
            return standard
        if not choices:
            raise Undecided
        return choices.pop(0)

    try:
        return truthy(evaluate(logic, data, unsure))
    except Misplaced:
        return "misplaced"
    except Error:
        return "error"


def truthy(value):
    return value == {} or bool(value)


def number(value):
    if type(value) is str and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?", value):
        return Fraction(value)
    return value if type(value) in (int, float) else None


def and_or(decisive, operands, data_for, unsure):
    failed = set()
    for logic, data in zip(operands, data_for, strict=False):
        try:
            if truthy(evaluate(logic, data, unsure)) is decisive:
                return decisive
        except Error as error:
            failed.add(type(error))
    if failed:
        raise Error if Error in failed else Misplaced
    return not decisive


def find(data, path):
    """Returns `[value]` for the value at the path, or `[]` if there is none."""
    for key in filter(None, path.split(".")):
        if isinstance(data, list | str):
            data = {str(position): item for position, item in enumerate(data)}
        if not isinstance(data, dict) or key not in data:
            return []
        data = data[key]
    return [data]


def evaluate(logic, data, unsure):
    if not isinstance(logic, dict):
        return logic
    ((name, operands),) = logic.items()
    item, request = data if isinstance(data, Element) else (data, data)
    if name == "var":
        path, default = operands if isinstance(operands, list) else (operands, None)
        if found := find(request, path[2:]) if path[:2] == "$." else find(item, path):
            return found[0]
        if find(request, path) not in ([], [None]):
            raise Misplaced
        return default
    if name in ("and", "or"):
        return and_or(name == "or", operands, [data] * len(operands), unsure)
    first = evaluate(operands[0], data, unsure)
    if name == "!":
        return not truthy(first)
    if name == "if":
        return evaluate(operands[1 if truthy(first) else 2], data, unsure)
    if name in ("some", "all", "none"):
        if first is None:
            return unsure(name == "none")
        if not isinstance(first, list) or not first:
            return name == "none"
        elements = [Element(each, request) for each in first]
        found = and_or(name != "all", [operands[1]] * len(first), elements, unsure)
        return not found if name == "none" else found
    second = evaluate(operands[1], data, unsure)
    if name in ORDERS:
        return order(ORDERS[name], first, second, unsure)
    if name == "path_within":
        return in_folder(first, second, unsure)
    if name == "in_list" and not isinstance(second, list | None):
        raise Error
    if name in ("in", "in_list"):
        found = within(first, second)
        if isinstance(second, str) and isinstance(first, list) and None in first:
            return unsure(found)
        return (
            unsure(found) if second is None or (first is None and None not in operands) else found
        )
    if None in operands:
        same = first is second
    elif first is None or second is None:
        same = unsure(first is second)
    else:
        same = (identical if len(name) == 3 else equal)(first, second)
    return same if name[0] == "=" else not same


def identical(a, b):
    kinds = {float if type(value) is int else type(value) for value in (a, b)}
    return len(kinds) == 1 and not isinstance(a, list | dict) and a == b


def equal(a, b):
    if isinstance(a, list | dict) or isinstance(b, list | dict):
        raise Error
    if type(a) is type(b):
        return a == b
    a, b = (int(value) if type(value) is bool else number(value) for value in (a, b))
    return a is not None and a == b


def order(holds, a, b, unsure):
    if isinstance(a, list | dict) or isinstance(b, list | dict):
        raise Error
    if a is None or b is None:
        a, b = (0 if not v else 1 if v is True else number(v) for v in (a, b))
        return unsure(holds(NAN if a is None else a, NAN if b is None else b))
    if type(a) is not str or type(b) is not str:
        a, b = number(a), number(b)
    elif instant(a) or instant(b):
        a, b = instant(a), instant(b)
        if a and b and (a.tzinfo is None) != (b.tzinfo is None):
            raise Error
    if a is None or b is None:
        raise Error
    return holds(a, b)


def instant(text):
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return datetime.fromisoformat(text).replace(tzinfo=UTC)
    if re.fullmatch(r"\d{4}-?\d\d-?\d\d[T ][\d:.]+(Z|[+-][\d:]+)?", text.upper()):
        return datetime.fromisoformat(text.upper())
    return None


def in_folder(path, folder, unsure):
    """`path_within`, for a `folder` that is absolute and needs no resolving."""
    if path is None:
        return unsure(False)
    if type(path) is not str or path[:1] != "/":
        raise Error
    relative = posixpath.normpath(f".{path}")
    if relative.split("/")[0] == "..":
        raise Error
    return f"/{relative}/".startswith(f"{folder}/")


def within(needle, haystack):
    if isinstance(haystack, str):
        return text(needle) in haystack and haystack != ""
    return isinstance(haystack, list) and any(identical(needle, item) for item in haystack)


def text(value):
    if isinstance(value, dict):
        raise Error
    if isinstance(value, list):
        return ",".join("" if item is None else text(item) for item in value)
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:g}" if isinstance(value, float) else str(value)
