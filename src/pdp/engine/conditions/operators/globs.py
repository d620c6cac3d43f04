"""`glob`: whether the whole of a text fits a pattern with wildcards, such as `reports/*.pdf`."""

import re
from typing import Any

from pdp.base.errors import BadInput
from pdp.engine.conditions.operators import patterns
from pdp.engine.conditions.state import EvaluationError, EvaluationState

_TOKEN = re.compile(r"\\.|(?<![^/])\*\*/|\*\*++|\[[!^]?+\]?+[^\]]*+\]|.", re.DOTALL)
_WILDCARDS = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}


def as_regex(pattern: str) -> str:
    """Translates a pattern to RE2 syntax. Raises `BadInput`."""
    parts, open_braces = [], 0
    for match in _TOKEN.finditer(pattern):
        token = match[0]
        if token in _WILDCARDS or token.startswith("**"):
            parts.append(_WILDCARDS.get(token, ".*"))
        elif token in ("[", "\\"):
            raise BadInput(f"in a glob, {token} is not complete; write \\{token} for the character")
        elif token[0] == "[":
            parts.append(_character_class(token[1:-1]))
        elif token == "{" or (token in ",}" and open_braces):
            open_braces += {"{": 1, ",": 0, "}": -1}[token]
            parts.append({"{": "(?:", ",": "|", "}": ")"}[token])
        else:
            parts.append(_escaped(token[-1]))
    if open_braces:
        raise BadInput("in a glob, { is not closed; write \\{ for the character")
    return rf"(?s)\A{''.join(parts)}\z"


def _character_class(inside: str) -> str:
    is_negated = inside[0] in "!^"
    members = inside[is_negated:]
    last = len(members) - 1
    escaped = ("-" if c == "-" and 0 < n < last else _escaped(c) for n, c in enumerate(members))
    return f"[{'^/' if is_negated else ''}{''.join(escaped)}]"


def _escaped(character: str) -> str:
    return character if character.isalnum() else rf"\x{{{ord(character):x}}}"


def glob(state: EvaluationState, text: Any, pattern: Any, *, regex: Any = None) -> bool:
    """`regex` is a literal pattern, already compiled."""
    if not patterns.are_present_strings(state, "glob needs two strings", text, pattern):
        return False
    if regex is None:
        state.spend(10 * len(pattern))
        try:
            pattern = as_regex(pattern)
        except BadInput as error:
            raise EvaluationError(error.cause) from None
    return patterns.matches(state, text, pattern, regex=regex)
