"""Finds the tables in a text: CSV with any usual delimiter, Markdown, and a command's output."""

import re
from collections.abc import Iterator
from itertools import pairwise

from pdp.redaction.structure.labels import INHERITED, Labels
from pdp.redaction.structure.trees import Token

_DELIMITERS = ",;\t|"
# A heading has only short names, and at least one delimiter. A quote may open or close each name.
_NAME = r"""[ ]*+"?(?:[^\W\d][\w #.()/'-]{0,60}+|\#)?"?[ ]*+"""
_HEADING = re.compile(rf"{_NAME}([{_DELIMITERS}])(?:{_NAME}\1)*+{_NAME}(?:\r\n?|\n)")
# The rest of a line that has a delimiter, and whether the next line has one too.
_DELIMITED = re.compile(
    rf"[{_DELIMITERS}][^\r\n]*+(?:(?=[\r\n][-=+\r\n]*+[^\r\n{_DELIMITERS}]*+[{_DELIMITERS}])(?P<more>))?"
)
_ONE_COLUMN = re.compile(rf"({_NAME})(?:\r\n?|\n)(?=[\d ()+./-]{{1,40}}+(?:[\r\n]|\Z))")
_CELLS = {
    delimiter: re.compile(
        rf"""[ ]*+(?:"((?:[^"]|""){{0,10000}}+)"[ ]*+|([^\r\n{delimiter}]*+))"""
        rf"(?:([{delimiter}])|\r\n?|\n|\Z)"
    )
    for delimiter in (*_DELIMITERS, "\0")
}
_RULE = re.compile(r"[ |:]*+---")
_ALIGNED_RULE = re.compile(r"\n([ ]{0,8}+-{2,}+(?:[ ]++-{2,}+){1,60}+)[ \r]*+(?=\n)")
_LINE = re.compile(r"\n([^\r\n]++)\r?")
_TRIMMED = re.compile(r"\S(?:.*\S)?")
_SKIPPED_LINES = re.compile(r"(?:[-=+:| \t]*+(?:\r\n?|\n))*+")
# A single column has no delimiter to show where it ends, so only numbers can be in one.
_NUMBER_COLUMNS = frozenset({"phone", "birth", "postcode", "government_id", "us.ssn"})
_NUMBER = re.compile(r"[\d ()+./-]*")


def tables(text: str, labels: Labels) -> Iterator[list[list[Token]]]:
    """Yields the rows of each table whose heading has a known word, or whose rows are pairs."""
    at = 0
    if (single := _ONE_COLUMN.match(text)) and labels[single[1]] & _NUMBER_COLUMNS:
        rows, end = _rows(text, 0, "\0")
        if all(_NUMBER.fullmatch(cell) for (cell,) in rows[1:]):
            at = end
            yield rows
    if "--  " in text:
        yield from _aligned(text, labels)
    while line := _DELIMITED.search(text, at):
        start = max(at, text.rfind("\n", at, line.start()), text.rfind("\r", at, line.start()))
        start, at = start + text.startswith(("\r", "\n"), start), line.end()
        if line["more"] is None or not (heading := _HEADING.match(text, start)):
            continue
        names = [name.strip(' "\r\n') for name in heading[0].split(heading[1])]
        # `Hi Ann,` and `password,` in a list of parameters are no headings.
        if len(names := [name for name in names if name]) < 2:
            continue
        is_known = any(labels[name] - INHERITED for name in names)
        is_ruled = _RULE.match(text, heading.end()) is not None
        is_pairs = len(names) == 2 and "inherits" in labels[names[1]]
        if is_known or is_pairs or is_ruled:
            rows, end = _rows(text, heading.start(), heading[1])
            if len(rows) > 1 and len(rows[0]) > 1 and not _is_prose(rows, heading):
                # Even where the heading says nothing, no later row is one.
                at = end
                if is_known or is_pairs:
                    yield _without_borders(rows) if heading[1] == "|" else rows


def _aligned(text: str, labels: Labels) -> Iterator[list[list[Token]]]:
    """Tables whose columns are padded with spaces. The dashes below the heading mark them."""
    at = 0
    while rule := _ALIGNED_RULE.search(text, at):
        top = max(at, text.rfind("\n", at, rule.start()) + 1)
        starts = [dashes.start() for dashes in re.finditer("-+", rule[1])]
        rows, at = [_cut(text, top, rule.start(), starts)], rule.end()
        if any(labels[name] - INHERITED for name in rows[0]):
            # A line that has a letter between two columns is no longer the table's.
            while (line := _LINE.match(text, at)) and all(
                line[1][start - 1 : start] in " " for start in starts[1:]
            ):
                rows.append(_cut(text, *line.span(1), starts))
                at = line.end()
            yield rows


def _cut(text: str, first: int, last: int, starts: list[int]) -> list[Token]:
    edges = [*(min(first + start, last) for start in starts), last]
    cells = (_TRIMMED.search(text, start, end) for start, end in pairwise(edges))
    return [Token.of(text, *(cell.span() if cell else (last, last))) for cell in cells]


def _without_borders(rows: list[list[Token]]) -> list[list[Token]]:
    """A `|` at each end of a line is a border, and has no cell beyond it."""
    if rows[0][0] or rows[0][-1]:
        return rows
    return [row[not row[0] : len(row) - (not row[-1])] for row in rows]


def _is_prose(rows: list[list[Token]], heading: re.Match[str]) -> bool:
    """Whether lines only happen to have the same number of commas, as in a sentence or a call."""
    if heading[1] != ",":
        return False
    is_indented = heading[0][0] == " "
    return is_indented or (", " in heading[0] and any(name.count(" ") > 2 for name in rows[0]))


def _rows(text: str, at: int, delimiter: str) -> tuple[list[list[Token]], int]:
    """Reads rows until one does not fit the first. Returns them, and the end of the last."""
    rows: list[list[Token]] = []
    cells, end = _CELLS[delimiter], at
    while at < len(text):
        row = []
        while cell := cells.match(text, at):
            start, at = cell.start(1 if cell[1] is not None else 2), cell.end()
            value = cell[1] if cell[1] is not None else cell[2].rstrip()
            row.append(Token.of(text, start, start + len(value)))
            if not cell[3]:
                break
        # After the first row of data, a row may lack cells or have an unquoted delimiter.
        fits = not rows or len(row) == len(rows[0]) or (len(rows) > 1 and len(row) > 1)
        if not fits:
            break
        rows.append(row)
        end = at
        if skipped := _SKIPPED_LINES.match(text, at):
            at = skipped.end()
    return rows, end
