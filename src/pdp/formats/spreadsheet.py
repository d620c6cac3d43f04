"""CSV that a spreadsheet opens as text: nothing in it runs as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

# Without it, Excel reads the file in the machine's legacy code page.
BYTE_ORDER_MARK = b"\xef\xbb\xbf"

_FORMULA_SIGNS = "=+-@\uff1d\uff0b\uff0d\uff20"
_FORMULA = re.compile(rf"[\t\r\n]|\s*[{re.escape(_FORMULA_SIGNS)}]")
# Where the list separator is a semicolon, a spreadsheet splits there, whatever our quotes say.
_AFTER_SEMICOLON = re.compile(rf';(?=[\s"]*[{re.escape(_FORMULA_SIGNS)}])')
_SUSPECT_STARTS = frozenset(_FORMULA_SIGNS).union(c for c in map(chr, range(0x3001)) if c.isspace())

# Excel spills a cell of more than 32,767 UTF-16 units into the next row, where it could run.
_MAX_CELL_UNITS = 32_000
_CUT = " [cut: the JSON export has the rest]"


def _safe(cell: str) -> str:
    if _FORMULA.match(cell):
        cell = "'" + cell
    units = cell.replace(";", ";'").encode("utf-16-le")
    if len(units) <= 2 * _MAX_CELL_UNITS:
        return cell
    kept = units[: 2 * _MAX_CELL_UNITS].decode("utf-16-le", "ignore")
    return kept.replace(";'", ";") + _CUT


def to_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """Cells are text, None, or numbers that are not negative."""
    short = _MAX_CELL_UNITS // 2
    out = io.StringIO()
    csv.writer(out).writerows(
        [
            _safe(cell)
            if type(cell) is str and (cell[:1] in _SUSPECT_STARTS or len(cell) > short)
            else cell
            for cell in row
        ]
        for row in rows
    )
    return _AFTER_SEMICOLON.sub(";'", out.getvalue()).encode()
