"""Walks JSON-like data, and labels each value by its key, its parents and its neighbours."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pdp.redaction.allow_list import EVERYTHING, NO_PATHS, Paths
from pdp.redaction.structure.labels import (
    BARE_NUMBER,
    INHERITED,
    SECRETS,
    UNLABELLED,
    Label,
    Labels,
    in_context,
)

# The keys of a pair, as in {"name": "dob", "value": "…"}.
_NAME_KEYS = frozenset(
    {"name", "key", "header", "field", "param", "parameter", "variable", "label", "type", "system"}
    | {"fieldname", "field_name", "attribute", "property", "question", "title"}
)
_VALUE_KEYS = frozenset({"value", "values", "val", "answer", "content", "valuestring", "number"})
_HEADING_KEYS = ("columns", "headers", "header", "fields", "cols", "column_names", "columnNames")


class Token(str):
    """A key or a value that was read from a text. `start` and `end` are its place there."""

    start: int
    end: int

    @classmethod
    def of(cls, text: str, start: int, end: int) -> "Token":
        token = cls(text[start:end])
        token.start, token.end = start, end
        return token


class Members(list[tuple[str, Any]]):
    """An object that was read from a text. Unlike a dict, it can hold a key twice."""

    def items(self) -> "Members":
        return self


class Leaf(NamedTuple):
    value: Any
    label: Label
    paths: Paths
    """The allowed paths that go on from here."""
    key_of: int = 0
    """For a key, a number that stands for its object."""


# A leaf, or a container with the labels of its columns or its neighbours.
_Item = tuple[Any, Label, Paths, int, Sequence[Label]]


def leaves(data: Any, label: Label, paths: Paths, labels: Labels) -> Iterator[Leaf]:
    """Yields each key and each plain value, depth first. An object's keys precede its values."""
    stack: list[Iterator[_Item]] = [iter([(data, label, paths, 0, ())])]
    while stack:
        for value, label, paths, key_of, beside in stack[-1]:
            if isinstance(value, dict | Members):
                stack.append(_members(value, label, paths, beside, labels))
                break
            if isinstance(value, list | tuple):
                stack.append(_items(value, label, paths, beside, labels))
                break
            if not label and (type(value) in (int, float) or getattr(value, "is_number", False)):
                label = BARE_NUMBER
            yield Leaf(value, label, paths, key_of)
        else:
            stack.pop()


def tokens(data: Any, labels: Labels) -> Iterator[tuple[Token, Label]]:
    """Yields each value of some data that was read from a text, unless it is empty."""
    for value, label, _, _ in leaves(data, UNLABELLED, NO_PATHS, labels):
        if value and isinstance(value, Token):
            yield value, label


def _members(
    data: dict[str, Any] | Members,
    parent: Label,
    paths: Paths,
    beside: Sequence[Label],
    labels: Labels,
) -> Iterator[_Item]:
    neighbours = UNLABELLED.union(*[labels[key] for key, _ in data.items()], *beside)
    named = _pair_label(data, labels)
    heading: Sequence[Label] = ()
    for key, value in data.items():
        is_allowed = paths and paths.below(key) is EVERYTHING
        yield key, UNLABELLED, EVERYTHING if is_allowed else NO_PATHS, id(data), ()
        if key in _HEADING_KEYS and type(value) is list:
            heading = [labels[_column_name(column)] for column in value]
    for key, value in data.items():
        own = labels[key]
        if named and key.lower() in _VALUE_KEYS:
            own = named
        elif named and key.lower() in _NAME_KEYS:
            own = UNLABELLED
        below = paths.below(key) if paths else paths
        is_rows = type(value) is list and value and type(value[0]) is list
        label = in_context(own, parent, neighbours) if own else own
        yield value, label, below, 0, _columns(heading, parent) if is_rows else ()


def _pair_label(data: Any, labels: Labels) -> Label:
    """What a name-value pair says of its value. Other data has no such label."""
    if not isinstance(data, dict | Members):
        return UNLABELLED
    label, has_value = UNLABELLED, False
    for key, value in data.items():
        if (lower := key.lower()) in _VALUE_KEYS:
            has_value = True
        elif lower in _NAME_KEYS and isinstance(value, str):
            label = label or labels[value] - INHERITED
    return label if has_value else UNLABELLED


def _column_name(column: Any) -> str:
    if isinstance(column, dict | Members):
        column = next((value for key, value in column.items() if key.lower() == "name"), "")
    return column if isinstance(column, str) else ""


def _columns(heading: Sequence[Label], parent: Label) -> list[Label]:
    if len(heading) == 2 and heading[0] <= {"name"} and heading[1] == INHERITED:
        return []  # Below "Name" and "Value", each row is a pair.
    neighbours = UNLABELLED.union(*heading)
    return [in_context(own, parent, neighbours) for own in heading] if neighbours else []


def _items(
    items: Sequence[Any], label: Label, paths: Paths, columns: Sequence[Label], labels: Labels
) -> Iterator[_Item]:
    if not items:
        return
    first, skipped = items[0], 0
    is_table = type(first) is list
    if is_table and not columns and _is_heading(first, labels):
        columns, skipped = _columns([labels[cell] for cell in first], label), 1
    # The pairs in one list are each other's neighbours.
    pairs = [UNLABELLED.union(*[_pair_label(item, labels) for item in items[:50]])]
    if is_table and not columns:
        pairs = [UNLABELLED.union(*[labels[row[0]] for row in items[:50] if _is_pair(row)])]
    before: Any = None
    for n, item in enumerate(items):
        below = paths.below(str(n)) if paths else paths
        if type(item) is list:
            if n < skipped:
                yield item, UNLABELLED, below, 0, ()
            elif not columns and _is_pair(item) and labels[item[0]]:
                yield (
                    item,
                    label,
                    below,
                    0,
                    [UNLABELLED, in_context(labels[item[0]], label, *pairs)],
                )
            else:
                yield item, label, below, 0, columns if is_table else ()
        elif columns and not is_table:
            yield item, columns[n] if n < len(columns) else UNLABELLED, below, 0, ()
        elif isinstance(before, str) and before.startswith("--") and _is_argument(item, before):
            yield item, labels[before] - INHERITED or label, below, 0, ()
        else:
            yield item, label, below, 0, pairs
        before = item


def _is_pair(row: Any) -> bool:
    return type(row) is list and len(row) == 2 and isinstance(row[0], str)


def _is_argument(item: Any, flag: str) -> bool:
    """Whether the item is the value of the flag before it, as in ["--password", "…"]."""
    takes_one = "=" not in flag and not flag.startswith("--no-")
    return takes_one and isinstance(item, str) and not item.startswith("-")


def _is_heading(row: list[Any], labels: Labels) -> bool:
    if not all(isinstance(cell, str) for cell in row):
        return False
    if len(row) == 2 and labels[row[0]] and not labels[row[1]]:
        # It may be a pair, such as ["dob", "1985-03-14"] or ["Authorization", "Basic"].
        return not labels[row[0]] & (SECRETS | {"person_name", "name"}) and row[1].isalpha()
    return any(labels[cell] - INHERITED for cell in row)
