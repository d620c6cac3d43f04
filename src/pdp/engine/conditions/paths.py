"""Reads dotted paths such as `args.to.0`, and implements `missing` and `missing_some`."""

import re
from collections.abc import Callable
from typing import Any

from pdp.engine.conditions.state import EvaluationError, EvaluationState, MisplacedPath
from pdp.engine.conditions.tree import Loop, Node, Path, Scope, Var, reads_from_state
from pdp.engine.conditions.values import as_number, as_text, is_number

REQUEST_PREFIX = "$."
ABSENT = object()

_OTHER_SPELLINGS: dict[Path, Path] = {
    ("agent_version",): ("agentVersion",),
    ("actor", "actorId"): ("actor", "actor_id"),
    ("actor", "actorType"): ("actor", "actor_type"),
    ("actor", "microdaoIds"): ("actor", "microdao_ids"),
    ("context", "ownerId"): ("context", "owner_id"),
    ("context", "acceptsObligations"): ("context", "accepts_obligations"),
    ("context", "agentAssistedBy"): ("context", "agent_assisted_by"),
}

is_position = re.compile(r"0|[1-9][0-9]{0,17}").fullmatch


def is_plain_key(key: str) -> bool:
    """Whether a dotted path can have this key of an object, and mean nothing else by it."""
    return key not in ("", "$") and "." not in key and not is_position(key)


def locate(text: str, top_level: bool) -> tuple[Path, Scope]:
    """Splits a written path into its keys, and says where it starts.

    `top_level` means that the path is written outside any loop.
    """
    rest = text.removeprefix(REQUEST_PREFIX)
    path = tuple(rest.split(".")) if rest else ()
    if top_level:
        return canonical(path), Scope.TOP
    return (path, Scope.ELEMENT) if rest == text else (canonical(path), Scope.REQUEST)


def spelling(var: Var) -> str:
    """The variable's path as a condition would write it. This is the inverse of `locate`."""
    return (REQUEST_PREFIX if var.scope is Scope.REQUEST else "") + ".".join(var.path)


def canonical(path: Path) -> Path:
    """Replaces an alternative spelling of a request's path: `actor.actorId` by `actor.actor_id`."""
    for length in (1, 2):
        if usual := _OTHER_SPELLINGS.get(path[:length]):
            return usual + path[length:]
    return path


def with_request_in_state(
    root: Node, closure: Callable[[Any, EvaluationState], Any]
) -> Callable[[Any, EvaluationState], Any]:
    """Wraps a compiled condition so that it sets `state.request`, for loops and `related`.

    Any other condition is returned unwrapped, and so runs no slower.
    """
    if not reads_from_state(root):
        return closure

    def with_request(data: Any, state: EvaluationState) -> Any:
        state.request, state.variables = data, {}
        return closure(data, state)

    return with_request


def on_element(
    loop: Loop, body: Callable[[Any, EvaluationState], Any]
) -> Callable[[Any, Any, EvaluationState], Any]:
    """Wraps a loop's compiled body as `run(element, data, state)`, which shows it the element."""
    name = loop.variable
    if name is None:
        return lambda element, data, state: body(element, state)

    def with_variable(element: Any, data: Any, state: EvaluationState) -> Any:
        variables = state.variables
        shadowed, variables[name] = variables.get(name), element
        try:
            return body(data, state)
        finally:
            variables[name] = shadowed

    return with_variable


def start_of(state: EvaluationState, data: Any, scope: Scope) -> Any:
    """The value at which a path of this scope starts."""
    if scope is Scope.REQUEST:
        return state.request
    return state.variables if scope is Scope.VARIABLE else data


def computed_path(state: EvaluationState, name: Any, top_level: bool) -> tuple[Path, Scope]:
    """Like `locate`, for a path that the condition computed while it ran."""
    if name is None:
        state.met_absent_value = True
        name = ""
    if type(name) is not str and not is_number(name):
        raise EvaluationError("a path must be a string or a number")
    text = as_text(state, name)
    state.spend(1 + len(text) // 4)
    return locate(text, top_level)


def resolve(data: Any, path: Path, default: Any = None) -> Any:
    for key in path:
        if type(data) is dict:
            if key not in data:
                return default
            data = data[key]
        elif type(data) in (list, str) and is_position(key) and int(key) < len(data):
            data = data[int(key)]
        else:
            return default
    return data


def read(state: EvaluationState, data: Any, path: Path, scope: Scope) -> Any:
    """The value at the path, or `ABSENT`. `data` is the request, or in a loop the element."""
    value = resolve(start_of(state, data, scope), path, ABSENT)
    if value is ABSENT and scope is Scope.ELEMENT:
        check_not_misplaced(state, path)
    return value


def check_not_misplaced(state: EvaluationState, path: Path) -> None:
    """Raises `MisplacedPath` if the request has this path, which the loop's element lacks.

    The author probably forgot `$.`, and reading the path as absent could switch a BLOCK off.
    """
    if resolve(state.request, canonical(path)) is not None:
        # The path is not named, because a computed one may hold a value from the request.
        raise MisplacedPath(
            "a path in a loop is in the request but not in the element; "
            "start it with $. to read the request"
        )


def missing(state: EvaluationState, data: Any, top_level: bool, *names: Any) -> list[Any]:
    asked = names[0] if names and type(names[0]) is list else names
    return [
        name
        for name in asked
        if read(state, data, *computed_path(state, name, top_level)) in (ABSENT, None, "")
    ]


def missing_some(
    state: EvaluationState, data: Any, top_level: bool, count: Any, names: Any
) -> list[Any]:
    if count is None or names is None:
        state.met_absent_value = True
        return []
    needed = as_number(state, count)
    if needed is None or type(names) is not list:
        raise EvaluationError("missing_some needs a number and a list")
    absent = missing(state, data, top_level, names)
    return [] if len(names) - len(absent) >= needed else absent
