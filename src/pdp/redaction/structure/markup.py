"""Reads XML and HTML as JSON-like data. It accepts fragments, and expands no entities."""

import re
from typing import Any

from pdp.redaction.structure.trees import Members, Token

_TAG = re.compile(r"<(/?)(?:[\w.-]{1,40}+:)?([^\W\d][\w.-]{0,80}+)((?:\s[^<>]{0,2000}+)?)/?>")
_ATTRIBUTE = re.compile(r"""\s(?:[\w.-]{1,40}+:)?([\w.-]{1,80}+)=(?:"([^"]*+)"|'([^']*+)')""")
_CONTENT = re.compile(r"\s*+(?:<!\[CDATA\[([^<>]*?)\]\]>\s*+|([^<]*+))(?=</)")
_EMPTY_IN_HTML = frozenset({"br", "hr", "img", "input", "meta", "link", "col"})
# How many unclosed elements one closing tag may end.
_MAX_UNCLOSED = 8


def elements(text: str) -> Members:
    """Each element's attributes and children. Its text is under the key `value`."""
    root = Members()
    stack = [("", root)]
    for tag in _TAG.finditer(text):
        name = tag[2]
        if tag[1]:
            for depth in range(len(stack) - 1, max(0, len(stack) - _MAX_UNCLOSED), -1):
                if stack[depth][0] == name:
                    if name.lower() == "table":
                        stack[depth][1][:] = [("rows", _rows(stack[depth][1]))]
                    del stack[depth:]
                    break
            continue
        element = Members(
            (found[1], Token.of(text, *found.span(found.lastindex or 0)))
            for found in _ATTRIBUTE.finditer(text, *tag.span(3))
        )
        stack[-1][1].append((name, element))
        if not tag[0].endswith("/>") and name.lower() not in _EMPTY_IN_HTML:
            stack.append((name, element))
            if content := _CONTENT.match(text, tag.end()):
                start = content.start(content.lastindex or 0)
                value = content[content.lastindex or 0].rstrip()
                element.append(("value", Token.of(text, start, start + len(value))))
    return root


def _rows(table: Members) -> list[Any]:
    """The rows of an HTML table, each as a list of its cells. What is not a row stays as it is."""
    rows: list[Any] = []
    others = Members()
    for name, part in table:
        is_section = name.lower() in ("thead", "tbody", "tfoot") and isinstance(part, Members)
        for inner, row in part if is_section else [(name, part)]:
            if inner.lower() == "tr" and isinstance(row, Members):
                rows.append([_cell(cell) for tag, cell in row if tag.lower() in ("td", "th")])
            else:
                others.append((inner, row))
    return [*rows, others]


def _cell(cell: Any) -> Any:
    """The text of a cell, even inside `<b>` or `<a>`."""
    inner = cell
    while isinstance(inner, Members) and sum(isinstance(part, Members) for _, part in inner) < 2:
        if not inner:
            return ""
        inner = inner[-1][1]
    return cell if isinstance(inner, Members) else inner
