"""Writes CSV that a spreadsheet opens as text, so that no cell runs as a formula.

It works on whole rows, with NUL between the cells, which is about twice as fast as the csv module
with a check of each cell. No cell can hold a NUL, since Postgres stores none.
"""

import re
from collections.abc import Iterable, Sequence

from pdp.base.formats.invisible import visible_in_cells

# Without it, Excel reads the file in the machine's legacy code page.
_BYTE_ORDER_MARK = "\ufeff"

_FORMULA_SIGNS = "=+\\-@\uff1d\uff0b\uff0d\uff20"
_MAYBE_FORMULA = re.compile(rf"\0[\s{_FORMULA_SIGNS}]")
_FORMULA_CELL = re.compile(rf"\0(?=[\t\r\n]|\s*[{_FORMULA_SIGNS}])")
# Where the list separator is a semicolon, a spreadsheet splits there, whatever our quotes say.
_AFTER_SEMICOLON = re.compile(rf';(?=[\s"]*[{_FORMULA_SIGNS}])')

# Excel spills a cell of more than 32,767 UTF-16 units into the next row, where it could run.
_MAX_CELL_UNITS = 32_000
_CUT = " [cut: the JSON export has the rest]"


def heading(names: Iterable[str]) -> bytes:
    return f"{_BYTE_ORDER_MARK}{','.join(names)}\r\n".encode()


def to_csv(rows: Iterable[Sequence[str]]) -> bytes:
    return "".join(map(_line, rows)).encode()


def _line(row: Sequence[str]) -> str:
    cells = "\0" + "\0".join(row)
    if not cells.isascii():
        cells = visible_in_cells(cells)
    cells = (_FORMULA_CELL.sub("\0'", cells) if _MAYBE_FORMULA.search(cells) else cells)[1:]
    if ";" in cells:
        cells = _AFTER_SEMICOLON.sub(";'", cells)
    if 2 * len(cells) > _MAX_CELL_UNITS:
        cells = "\0".join(map(_cut, cells.split("\0")))
    return '"' + cells.replace('"', '""').replace("\0", '","') + '"\r\n'


def _cut(cell: str) -> str:
    units = cell.encode("utf-16-le")
    if len(units) <= 2 * _MAX_CELL_UNITS:
        return cell
    return units[: 2 * _MAX_CELL_UNITS].decode("utf-16-le", "ignore") + _CUT
