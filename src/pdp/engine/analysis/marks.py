"""Finds a node of a rule's condition in the CEL text that its author wrote."""

from functools import lru_cache
from typing import Any

from pdp.base.errors import BadInput, Location
from pdp.base.formats.invisible import visible
from pdp.base.formats.text import LINE_BREAK
from pdp.engine import Condition, Rule, parse_condition
from pdp.engine.cel import Span, compile_text
from pdp.engine.cel.syntax import line_and_column
from pdp.engine.conditions.tree import Call, Node, children, walk


def marked(rule: Rule, node: Node | None = None) -> dict[str, Any]:
    """The fields `when` and `mark` of a lint finding or a traced rule. JSON Logic has neither."""
    if rule.when is None:
        return {}
    span = None if node is None else _spans(rule.when, rule.condition).get(node)
    if span is None:
        return {"when": rule.when}
    line, column = line_and_column(rule.when, span.start)
    return {"when": rule.when, "mark": {**span._asdict(), "line": line, "column": column}}


@lru_cache(maxsize=1024)
def _spans(text: str, condition: Condition) -> dict[Node, Span]:
    """Compiles the text again, since no spans are stored, and walks the two trees side by side.

    Every node inside a definition gets the span of the definition's name.
    """
    locations: dict[Node, Location] = {}
    try:
        compiled = compile_text(text)
        pairs = [(condition.root, parse_condition(compiled.logic, locations=locations).root)]
    except BadInput:
        return {}
    span_of: dict[Node, Span] = {}
    while pairs:
        live, fresh = pairs.pop()
        is_definition = isinstance(fresh, Call) and fresh.operator == "def"
        if fresh in locations:
            span = compiled.span_at(locations[fresh])
            for node in walk(live) if is_definition else (live,):
                span_of.setdefault(node, span)
        if not is_definition and len(children(live)) == len(children(fresh)):
            pairs += reversed([*zip(children(live), children(fresh), strict=True)])
    return span_of


def underlined(fields: dict[str, Any]) -> list[str]:
    """The lines of `when` for a terminal, with carets under the part that `mark` gives."""
    text, mark = fields["when"].rstrip(), fields.get("mark", {"start": 0, "end": 0})
    starts = [0, *(line_break.end() for line_break in LINE_BREAK.finditer(text))]
    lines = []
    for offset, line in zip(starts, LINE_BREAK.split(text.replace("\t", " ")), strict=True):
        lines.append(visible(line))
        start = max(mark["start"] - offset, len(line) - len(line.lstrip()))
        if part := line[start : max(mark["end"] - offset, 0)].rstrip():
            lines.append(" " * len(visible(line[:start])) + "^" * len(visible(part)))
    return lines
