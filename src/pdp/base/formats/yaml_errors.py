"""Says why a YAML or JSON file cannot be read, in words that name the likely slip and its line."""

import re

import yaml

from pdp.base.errors import BadInput, Location
from pdp.base.formats.text import LINE_BREAK

NOT_A_COMMENT = "// and /* do not begin a comment here; use #"
INVISIBLE = frozenset("\u00a0\u2007\u202f\u3000\u200b\u2060\ufeff")
_C_STYLE_COMMENT = re.compile(r"(?:^|[,{\[]\s)\s*(?://|/\*\s|/\*\*)")
_CONDITION_TEXT = re.compile(r"\bwhen:\s+(?:[^\s|>]|[|>][-+]? +[^\s#])|^\s*(?:&&|\|\|)")


class YamlError(BadInput):
    """An error in a YAML or JSON file, with its line. A syntax error has no `location`."""

    def __init__(self, cause: str, line: int, location: Location = ()) -> None:
        super().__init__(cause, location)
        self.line = line


def too_deep(max_depth: int, line: int) -> YamlError:
    return YamlError(f"is nested deeper than {max_depth} levels (PDP_MAX_JSON_DEPTH)", line)


def explain(error: yaml.MarkedYAMLError, source: str, max_depth: int) -> YamlError:
    lines = LINE_BREAK.split(source.rstrip())
    line = min(error.problem_mark.line + 1, len(lines)) if error.problem_mark else 1
    problem = error.problem or ""
    if "nesting depth" in problem:
        return too_deep(max_depth, line)
    if "duplicate anchor" in (error.context or "") and error.context_mark:
        problem = f"this anchor's name is already used on line {error.context_mark.line + 1}"
    elif "invalid Unicode character escape" in problem:
        problem = "an escape names a lone surrogate or no character; type the character itself"
    elif "escape" in problem or "hexdecimal" in problem:
        problem += "; put text with backslashes in single quotes"
    elif re.match(r" *\t", lines[line - 1]):
        problem = "a tab is used to indent; use spaces"
    elif lines[line - 1].startswith("```"):
        problem = "remove this Markdown code fence"
    elif (suspect := _c_style_comment_up_to(lines, line)) is not None:
        line, problem = suspect, NOT_A_COMMENT
    elif (suspect := _invisible_space_near(lines, line)) is not None:
        line, problem = suspect, "a no-break or invisible space is used; type an ordinary one"
    elif _CONDITION_TEXT.search(lines[line - 1]):
        problem += "; end the line with `when: |`, and indent all of the condition below it"
    elif error.context and error.context_mark and error.context_mark.line + 1 != line:
        problem += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return YamlError(f"not valid YAML: {problem}", line)


def _c_style_comment_up_to(lines: list[str], line: int) -> int | None:
    """Returns the line of a `//` or `/*` comment at or just before `line`, if there is one.

    The parser reads such a comment as text that continues on the following lines.
    """
    for suspect in range(line, max(line - 3, 0), -1):
        if _C_STYLE_COMMENT.search(lines[suspect - 1]):
            return suspect
    return None


def _invisible_space_near(lines: list[str], line: int) -> int | None:
    """Returns `line` or the one before it, if that has a no-break or invisible space.

    The parser reads such a space as text, and may fail only on the next line.
    """
    for suspect in (line, max(line - 1, 1)):
        if not INVISIBLE.isdisjoint(lines[suspect - 1].partition("#")[0]):
            return suspect
    return None
