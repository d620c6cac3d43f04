"""Takes a text through parsing and translating, and gives each fault its line and column."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pdp.base.errors import BadInput, Location
from pdp.base.formats.text import SURROGATE
from pdp.engine.cel.syntax import MAX_LENGTH, Fault, Span
from pdp.engine.cel.translator import Spans, Translator
from pdp.engine.cel.types import Type


@dataclass(frozen=True)
class Compiled:
    text: str
    logic: Any
    parameters_used: list[tuple[str, Span]]
    _spans: Spans

    def span_at(self, location: Location) -> Span:
        """The part of the text that stands for the JSON Logic at this path in `logic`."""
        node = self.logic
        found = self._spans.get((id(node), None), (node, Span(0, len(self.text))))
        for key in location:
            if type(key) is int:
                found = self._spans.get((id(node), key), found)
            node = node[key]
            found = self._spans.get((id(node), None), found)
        return found[1]

    @contextmanager
    def locating_faults(self) -> Iterator[None]:
        """Turns a `BadInput` about a path in `logic` into one about a line and column."""
        try:
            yield
        except BadInput as error:
            raise Fault(error.cause, self.span_at(error.location).start).within(self.text) from None


def compile_text(text: str, parameters: Mapping[str, Type] | None = None) -> Compiled:
    """Raises `BadInput`. The result has yet to pass `parse_condition`, which checks its literals.

    `parameters` are those of a template, which the text may read as `params.NAME`.
    """
    if len(text) > MAX_LENGTH:
        raise BadInput(f"is longer than {MAX_LENGTH:,} characters")
    if not text.strip():
        raise BadInput("is empty; write true to match every request")
    from pdp.engine.cel.grammar import parse

    translator = Translator(text, parameters)
    try:
        if surrogate := SURROGATE.search(text):
            raise Fault("this is a lone surrogate, not a character", surrogate.start())
        logic = translator.condition(parse(text))
    except Fault as fault:
        raise fault.within(text) from None
    return Compiled(text, logic, translator.parameters_used, translator.spans)
