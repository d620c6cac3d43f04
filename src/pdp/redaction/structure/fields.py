"""Finds the fields of a plain text: the values that a key, a heading or an element describes."""

from collections.abc import Sequence
from typing import NamedTuple

from pdp.redaction.structure import markup, pairs, sql, tables
from pdp.redaction.structure.labels import Label, Labels
from pdp.redaction.structure.trees import tokens


class Field(NamedTuple):
    start: int
    end: int
    label: Label
    is_open: bool = False
    """Whether the value may end before `end`, as it has no quotes, cell or element around it."""
    is_cell: bool = False


def fields_in(text: str, signs: Sequence[int], labels: Labels) -> list[Field]:
    """Returns the fields in order. `signs` are the offsets of each `:` and `=`."""
    fields: list[Field] = []
    if "\n" in text or "\r" in text:
        for rows in tables.tables(text, labels):
            fields += _cells(rows, labels)
    if ")" in text and ("VALUES" in text or "values" in text):
        fields += _cells([*sql.inserts(text)], labels)
    if signs:
        for value, label in pairs.values(text, signs, labels):
            if label:
                fields.append(Field(value.start, value.end, label, type(value) is pairs.OpenEnded))
    if "<" in text:
        elements = tokens(markup.elements(text), labels)
        fields += [Field(value.start, value.end, label) for value, label in elements if label]
    if fields:
        fields.sort(key=lambda field: field.start)
    return fields


def _cells(table: Sequence[object], labels: Labels) -> list[Field]:
    """Every cell is a field, because a word in one says nothing about the next."""
    cells = tokens(table, labels)
    return [Field(cell.start, cell.end, label, is_cell=True) for cell, label in cells]
