"""Finding known names, as whole words in any letter case."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from pdp.redaction.folding import UNSPACED, Folded, caseless
from pdp.redaction.model import Span

_TOKEN = re.compile(rf"[^\W_{UNSPACED}]+|\S")
_END = ""


class Names:
    """A tree of the names' words, so that many names cost no more than one."""

    def __init__(self, names: Iterable[str]) -> None:
        self._tree: dict[str, Any] = {}
        for name in names:
            if words := _TOKEN.findall(Folded(name, caseless).text):
                node = self._tree
                for word in words:
                    node = node.setdefault(word, {})
                node[_END] = {}

    def find(self, text: str) -> Iterator[Span]:
        if not self._tree:
            return
        folded = Folded(text, caseless)
        begun: list[tuple[int, dict[str, Any]]] = []
        for token in _TOKEN.finditer(folded.text):
            word = token[0]
            if begun or word in self._tree:
                begun.append((token.start(), self._tree))
                begun = [(start, node[word]) for start, node in begun if word in node]
                # The earliest covers the others.
                if (first := next((at for at, node in begun if _END in node), None)) is not None:
                    yield folded.back(first, token.end())
