"""`path_within`: whether a file path lies in a folder, judged from the text alone.

Where the program that opens the path might read it in another way, the answer is an error. False
would let the request past a BLOCK, and true would satisfy an ALLOW.
"""

import re
from typing import Any
from urllib.parse import unquote

from pdp.engine.conditions.operators.patterns import are_present_strings
from pdp.engine.conditions.state import EvaluationError, EvaluationState

_AMBIGUOUS = {
    "is empty": re.compile(r"\A\Z"),
    # C ends a path at NUL, and URL parsers drop tabs and line breaks.
    "has a backslash or a control character": re.compile(r"[\\\x00-\x1f]"),
    "has a percent-encoded dot, separator or percent sign": re.compile(r"%(?:2[5EeFf]|5[Cc]|u00)"),
    # Servlet containers drop what follows a semicolon, and Windows drops trailing spaces.
    "has a segment that some systems read as . or ..": re.compile(
        r"(?:\A|/)\.\.?(?:[;?#]| +(?:/|\Z))"
    ),
    "is a URL or starts with a drive": re.compile(r"\A(?:[A-Za-z]:|[^/:]*+:/)"),
}
_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")
_STEPS_PER_PATH = 20


def path_within(state: EvaluationState, path: Any, folder: Any) -> bool:
    if not are_present_strings(state, "path_within needs two strings", path, folder):
        return False
    state.spend(2 * _STEPS_PER_PATH + (len(path) + len(folder)) // 2)
    is_within = _is_within(path, folder)
    has_escapes = "%" in path or "%" in folder
    if has_escapes and is_within != _is_within(_decoded(path), _decoded(folder)):
        raise _ambiguity_error(
            "is in the folder or not, depending on whether it is percent-decoded"
        )
    return is_within


def resolved(path: str) -> list[str]:
    """Resolves `.`, `..` and doubled slashes. Raises `EvaluationError` for an ambiguous path.

    Returns where the path starts (`/`, `.` or a home such as `~`), then its names: `/srv/a/../b`
    gives `["/", "srv", "b"]`.
    """
    for cause, pattern in _AMBIGUOUS.items():
        if pattern.search(path):
            raise _ambiguity_error(cause)
    segments = path.split("/")
    names = [segments.pop(0) or "/"] if path[0] in "/~" else ["."]
    for segment in segments:
        if segment == "..":
            if len(names) == 1:
                raise _ambiguity_error("climbs above its start")
            names.pop()
        elif segment not in ("", "."):
            names.append(segment)
    return names


def _is_within(path: str, folder: str) -> bool:
    inner, outer = resolved(path), resolved(folder)
    if inner[0] != outer[0]:
        raise EvaluationError("path_within needs two absolute paths, or two relative ones")
    return inner[: len(outer)] == outer


def _decoded(path: str) -> str:
    try:
        decoded = unquote(path, errors="strict")
    except UnicodeError:
        raise _ambiguity_error("has percent-encoding that is not UTF-8") from None
    if _ESCAPE.search(decoded):
        raise _ambiguity_error("is percent-encoded twice")
    return decoded


def _ambiguity_error(cause: str) -> EvaluationError:
    return EvaluationError(f"path_within cannot judge a path that {cause}")
