"""The lint of tests on text that stand in for a test on a list, a folder or a host."""

import re
from collections.abc import Iterator

from pdp.analysis.findings import Remark
from pdp.analysis.reading import quoted
from pdp.analysis.value_types import ValueType, alternatives, type_of
from pdp.engine.paths import spelling
from pdp.engine.tree import Call, If, Junction, Literal, Loop, Node, Not, Var, children, walk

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


def check_text_tests(root: Node, *, permits: bool) -> Iterator[Remark]:
    """`permits` says whether the rule permits a request that it matches."""
    guarded = {name for node in walk(root) if (name := _guarded_by(node))}
    for test, helps_to_permit in _tests(root, {permits}):
        if helps_to_permit:
            yield from _substring(test)
            yield from _suffix(test)
        if found := _prefix_of(test):
            subject, prefix = found
            name = _name(subject)
            if name not in guarded and (message := _prefix_fault(test, name, prefix)):
                yield "unsafe_prefix", message


def _tests(node: Node, effects: set[bool]) -> Iterator[tuple[Call, bool]]:
    """Each call, and whether its being true can help to permit. `effects` says so of `node`."""
    if isinstance(node, Call):
        yield node, True in effects
    for child in children(node):
        match node:
            case Not() | Loop("none"):
                below = {not effect for effect in effects}
            case Junction() | Loop("some" | "all"):
                below = effects
            case If(branches) if all(child is not test for test, _ in branches):
                below = effects
            case _:
                below = {True, False}
        yield from _tests(child, below)


def _name(node: Node) -> str:
    match node:
        case Var() if node.path:
            return spelling(node).removeprefix("$.")
        case Call("lower", (inner,)):
            return _name(inner)
    return "the value"


def _guarded_by(node: Node) -> str | None:
    """The value in which this test looks after `..`."""
    match node:
        case Call("path_within", (subject, _)) | Call("in", (Literal(".."), subject)):
            return _name(subject)
    return None


def _substring(test: Call) -> Iterator[Remark]:
    if test.operator != "in":
        return
    needle, haystack = test.operands
    for option in alternatives(haystack):
        known = type_of(option)
        # To look for a fixed word in what is always a text, or in a text made here, is deliberate.
        is_deliberate = isinstance(needle, Literal) or isinstance(option, Call)
        if known is None or (known is ValueType.TEXT and not is_deliberate):
            yield (
                "substring_match",
                f'if {_name(option)} is a string, `in` finds any part of it, as "user:1" in '
                '"user:10"; use in_list, which takes only a list',
            )


def _suffix(test: Call) -> Iterator[Remark]:
    match test:
        case Call("ends_with", (subject, Literal(str() as domain))) if _DOMAIN.fullmatch(domain):
            if not _PATH_NAME.search(_name(subject)):
                yield (
                    "unsafe_prefix",
                    f"{quoted('not' + domain)} also ends with {quoted(domain)}; "
                    "put a dot or an @ before the domain",
                )


def _prefix_of(test: Call) -> tuple[Node, str] | None:
    """The value whose start the test looks at, and what is known of that start."""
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
    return None


def _outline(node: Node) -> str:
    """The text, with an ellipsis for each part that is computed."""
    match node:
        case Literal(str() as text):
            return text
        case Call("cat", parts):
            return "".join(map(_outline, parts))
    return "…"


def _prefix_of_regex(subject: Node, pattern: str) -> tuple[Node, str] | None:
    if pattern.endswith(("$", r"\z")) and not _REGEX_ANYTHING.search(pattern):
        return None  # It spells out the whole value.
    start = _REGEX_START.match(pattern)
    text = start and _REGEX_TEXT.match(pattern, start.end())
    prefix = re.sub(r"\\(.)|\?|\.$", r"\1", text[0]) if text else ""
    return (subject, prefix) if "/" in prefix else None


def _prefix_fault(test: Call, name: str, prefix: str) -> str | None:
    reads = f"{test.operator} reads {name} as plain text"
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
