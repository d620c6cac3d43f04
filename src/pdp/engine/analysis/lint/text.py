"""Lints string tests that are unsafe stand-ins for a test on a list, a folder or a host.

For example, `starts_with(args.path, "/srv/pub/")` also holds for `/srv/pub/../private`.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from pdp.base.formats.strict_json import dump_text
from pdp.engine.analysis.lint.findings import PlacedRemark, Remark
from pdp.engine.analysis.nodes import quoted
from pdp.engine.analysis.value_types import ValueType, alternatives, type_of
from pdp.engine.conditions.paths import REQUEST_PREFIX, spelling
from pdp.engine.conditions.reads import field_read_by
from pdp.engine.conditions.tree import (
    Call,
    If,
    Junction,
    Literal,
    Loop,
    Node,
    Not,
    Scope,
    Var,
    children,
)
from pdp.engine.conditions.writing import as_logic

_ValueKey = tuple[str, ...]
"""Identifies a value by its `_key`, preceded by the keys of any lists that it is read from.

`("$.args.path",)` is one value. `("$.args.files", "name")` is the `name` of every file in a list.
"""

_SAME_BUT_FOR_CASE = ("lower", "cel.lowerAscii")
_URL = re.compile(r"[a-z][a-z0-9+.-]*://([^/]*)(/.*)?", re.IGNORECASE | re.DOTALL)
_DOMAIN = re.compile(r"[a-z0-9-]+(\.[a-z0-9-]+)*\.[a-z]{2,}", re.IGNORECASE)
_MEDIA_TYPE = re.compile(r"(application|audio|font|image|multipart|text|video)/")
_PATH_NAME = re.compile(
    r"(path|file|filename|file_name|dir|directory|folder|cwd)s?$", re.IGNORECASE
)
_REGEX_START = re.compile(r"(?:\(\?[a-zA-Z]+\))?(?:\^|\\A)?(?:\(\?:|\()?")
_REGEX_TEXT = re.compile(r"(?:\\[^\w]|[^\\\[(){|*+$])*")
# A repeat that can match a slash: `.*`, `\S+`, or a class such as `[^?]*` or `[a-z/]+`.
_REGEX_ANYTHING = re.compile(
    r"(?:(?<!\\)\.|\\S|\[\^[^/\]]{0,99}+\]|\[(?!\^)[^/\]]{0,99}+/[^\]]{0,99}+\])[*+]"
)


def check_text_tests(root: Node, *, permits: bool, is_cel: bool) -> Iterator[PlacedRemark]:
    """Yields the findings on a condition. `permits` says whether its rule permits on a match."""
    for test, helps_to_permit, checked in _calls(root, {permits}, set()):
        if helps_to_permit:
            yield from ((*remark, test) for remark in _check_substring(test))
            yield from ((*remark, test) for remark in _check_suffix(test))
        if found := _prefix_of(test):
            subject, prefix = found
            operator = test.operator.replace("_with", "With") if is_cel else test.operator
            message = _prefix_fault(operator, _name(subject), prefix)
            if message and (_key(subject),) not in checked:
                yield "unsafe_prefix", message, test


def _calls(
    node: Node, permitting: set[bool], checked: set[_ValueKey]
) -> Iterator[tuple[Call, bool, set[_ValueKey]]]:
    """Yields each call, whether it can help to permit if true, and the values checked for `..`.

    `permitting` holds the results of `node` that can help to permit. `checked` holds the values
    that the enclosing nodes have already checked.
    """
    checked = checked.union(*(_checked_for_dots(node, result) for result in permitting))
    if isinstance(node, Call):
        yield node, True in permitting, checked
    for child in children(node):
        match node:
            case Not() | Loop("none"):
                below = {not result for result in permitting}
            case Junction() | Loop("some" | "all"):
                below = permitting
            case If(branches) if all(child is not test for test, _ in branches):
                below = permitting
            case _:
                below = {True, False}
        if isinstance(node, Loop) and child is node.body:
            yield from _calls(child, below, _checked_inside(node, checked))
        else:
            yield from _calls(child, below, checked)


def _name(node: Node) -> str:
    match field_read_by(node) or node:
        case Var() as var if var.path:
            return spelling(var).removeprefix("$.")
        case Call(operator, (inner,)) if operator in _SAME_BUT_FOR_CASE:
            return _name(inner)
    return "the value"


def _key(node: Node) -> str:
    """A key that is equal for two nodes that give the same value, ignoring letter case."""
    match field_read_by(node) or node:
        case Var(path, _, Scope.VARIABLE):
            return ".".join(path[1:])
        case Var(path, _, scope):
            return ("" if scope is Scope.ELEMENT else REQUEST_PREFIX) + ".".join(path)
        case Call(operator, (inner,)) if operator in _SAME_BUT_FOR_CASE:
            return _key(inner)
    return dump_text(as_logic(node))


@lru_cache(maxsize=4096)
def _checked_for_dots(node: Node, result: bool) -> set[_ValueKey]:
    """The values that are certain to have been checked for `..` when the node gives this result."""
    match node:
        case Call("path_within", (subject, _)) if result:
            return {(_key(subject),)}
        case Call("in", (Literal(".."), subject)) | Call(
            "cel.contains", (subject, Literal(".."))
        ) if not result:
            return {(_key(subject),)}
        case Not(operand):
            return _checked_for_dots(operand, not result)
        case Junction(operator, operands) if operands:
            each = [_checked_for_dots(operand, result) for operand in operands]
            return set.union(*each) if (operator == "and") == result else set.intersection(*each)
        case Loop("all" | "none" | "some" as loop, source, body) if (loop != "some") == result:
            return {(_key(source), *value) for value in _checked_for_dots(body, loop == "all")}
        case If():
            return _checked_in_branches(node, result)
    return set()


def _checked_in_branches(node: If, result: bool) -> set[_ValueKey]:
    per_branch: list[set[_ValueKey]] = []
    passed: set[_ValueKey] = set()
    for test, then in (*node.branches, (Literal(True), node.otherwise)):
        if not (isinstance(then, Literal) and bool(then.value) != result):
            per_branch.append(
                passed | _checked_for_dots(test, True) | _checked_for_dots(then, result)
            )
        passed |= _checked_for_dots(test, False)
    return set.intersection(*per_branch) if per_branch else set()


def _checked_inside(loop: Loop, checked: set[_ValueKey]) -> set[_ValueKey]:
    """Translates the checked values to the keys that they have inside the loop's body."""
    source = _key(loop.source)
    of_request = {value for value in checked if value[0].startswith(REQUEST_PREFIX)}
    return of_request | {value[1:] for value in checked if value[0] == source and value[1:]}


def _check_substring(test: Call) -> Iterator[Remark]:
    if test.operator != "in":
        return
    needle, haystack = test.operands
    for option in alternatives(haystack):
        known = type_of(option)
        if known is None:
            yield (
                "substring_match",
                f'if {_name(option)} is a string, `in` finds any part of it, as "user:1" in '
                '"user:10"; use in_list, which takes only a list',
            )
        # To look for a fixed word in what is always a text is deliberate.
        elif known is ValueType.TEXT and not isinstance(needle, Literal):
            yield (
                "substring_match",
                f'`in` searches {_name(option)} as a string and finds any part of it, as "user:1" '
                'in "user:10"; use in_list with a list, or == on each element in `some`',
            )


def _check_suffix(test: Call) -> Iterator[Remark]:
    match test:
        case Call("ends_with", (subject, Literal(str() as domain))) if _DOMAIN.fullmatch(domain):
            if not _PATH_NAME.search(_name(subject)):
                yield (
                    "unsafe_prefix",
                    f"{quoted('not' + domain)} also ends with {quoted(domain)}; "
                    "put a dot or an @ before the domain",
                )


def _prefix_of(test: Call) -> tuple[Node, str] | None:
    """If the test looks at the start of a value, returns that value and the prefix it looks for."""
    match test:
        case Call("starts_with", (subject, prefix)):
            return subject, _outline(prefix)
        case Call("==" | "===" | "!=" | "!==", (one, other)):
            for part, prefix in ((one, other), (other, one)):
                match part:
                    case Call("substr", (subject, Literal(0), _)):
                        return subject, _outline(prefix)
        case Call("matches", (subject, Literal(str() as pattern))):
            return _prefix_of_regex(subject, pattern)
        case Call("glob", (subject, Literal(str() as pattern))) if "/" in pattern.split("**")[0]:
            return (subject, pattern.split("**")[0]) if "**" in pattern else None
    return None


def _outline(node: Node) -> str:
    """The text that the node gives, with an ellipsis for each part that is computed."""
    match node:
        case Literal(str() as text):
            return text
        case Call("cat" | "cel.+", parts):
            return "".join(map(_outline, parts))
    return "…"


def _prefix_of_regex(subject: Node, pattern: str) -> tuple[Node, str] | None:
    if pattern.endswith(("$", r"\z")) and not _REGEX_ANYTHING.search(pattern):
        return None  # The pattern describes the whole value, not a prefix.
    start = _REGEX_START.match(pattern)
    text = start and _REGEX_TEXT.match(pattern, start.end())
    prefix = re.sub(r"\\(.)|\?|\.$", r"\1", text[0]) if text else ""
    return (subject, prefix) if "/" in prefix else None


def _prefix_fault(operator: str, name: str, prefix: str) -> str | None:
    reads = f"{operator} reads {name} as plain text"
    if url := _URL.fullmatch(prefix):
        host, path = url.groups()
        if host and path is None:
            return (
                f"{reads}, so {quoted(prefix + '.evil.example')} starts the same; "
                "end the host with a /"
            )
        if path not in (None, "/"):
            return (
                f"{reads}, and a URL can use .. to enter or leave {quoted(path)}; "
                "send its path as a value of its own, and use path_within"
            )
        return None
    has_separator = ("/" in prefix or "\\" in prefix) and not _MEDIA_TYPE.match(prefix)
    if prefix != "/" and (has_separator or (prefix == "…" and _PATH_NAME.search(name))):
        return f"{reads}, and a path can use .. to enter or leave the folder; use path_within"
    return None
