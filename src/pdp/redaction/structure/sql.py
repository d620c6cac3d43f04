"""Reads an SQL `INSERT` as a table, whose heading is the statement's list of columns."""

import re
from collections.abc import Iterator

from pdp.redaction.structure.trees import Token

_COLUMNS = re.compile(r"""\(([\w\s,"`\[\]]{1,2000}+)\)\s{0,40}+values\s*+(?=\()""", re.IGNORECASE)
_VALUE = re.compile(
    r"""\s*+(?:[EN]?'((?:[^'\\]|''|\\.){0,10000}+)'(?:::\w++)?|"([^"]{0,10000}+)"|([\d.+-]++)
          |[\w$?:%@]++(?:\([^()]{0,200}+\))?)\s*+(?P<end>[,)])""",
    re.VERBOSE,
)
_NEXT_ROW = re.compile(r"\s*+,?\s*+\(")


def inserts(text: str) -> Iterator[dict[str, list[list[str]] | list[str]]]:
    """Yields each statement's columns and rows. A parameter or a call is an empty cell."""
    at = 0
    while heading := _COLUMNS.search(text, at):
        rows: list[list[str]] = []
        at = heading.end()
        while opening := _NEXT_ROW.match(text, at):
            rows.append([])
            at = opening.end()
            while value := _VALUE.match(text, at):
                group = next((n for n in (1, 2, 3) if value[n]), None)
                rows[-1].append(Token.of(text, *value.span(group)) if group else "")
                at = value.end()
                if value["end"] == ")":
                    break
        yield {"columns": [name.strip() for name in heading[1].split(",")], "rows": rows}
