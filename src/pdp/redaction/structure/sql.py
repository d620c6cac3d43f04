"""Reads an SQL `INSERT` as a table, whose heading is the statement's list of columns."""

import re
from collections.abc import Iterator

from pdp.redaction.structure.trees import Token

_COLUMNS = re.compile(r"""\(([\w\s,"`\[\]]{1,2000}+)\)\s{0,40}+values\s*+(?=\()""", re.IGNORECASE)
_PIECE = re.compile(
    r"""'((?:[^'\\]|''|\\.){0,10000}+)'|"([^"]{0,10000}+)"|([\d.+-]++)|[^'"(),;\s]++|[(),]|\s++"""
)
_NEXT_ROW = re.compile(r"\s*+,?\s*+\(")


def inserts(text: str) -> Iterator[dict[str, list[list[str]] | list[str]]]:
    """Yields each statement's columns and rows. A cell is the first literal of its expression."""
    at = 0
    while heading := _COLUMNS.search(text, at):
        rows: list[list[str]] = []
        at = heading.end()
        while opening := _NEXT_ROW.match(text, at):
            row, at = _row(text, opening.end())
            rows.append(row)
        yield {"columns": [name.strip() for name in heading[1].split(",")], "rows": rows}


def _row(text: str, at: int) -> tuple[list[str], int]:
    """The cells up to the row's closing bracket, and its end."""
    row, depth = [""], 1
    while depth and (piece := _PIECE.match(text, at)):
        at = piece.end()
        depth += (piece[0] == "(") - (piece[0] == ")")
        if piece[0] == "," and depth == 1:
            row.append("")
        elif piece.lastindex and not row[-1]:
            row[-1] = Token.of(text, *piece.span(piece.lastindex))
    return row, at
