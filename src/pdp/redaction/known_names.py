"""Finds the names in a given list, as whole words in any letter case."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from pdp.redaction.folding import UNSPACED, Folded, caseless
from pdp.redaction.model import Span

_TOKEN = re.compile(rf"[^\W_{UNSPACED}]+|\S")
_END = ""


class KnownNames:
    """A trie of the names' words, so that searching for many names costs no more than for one."""

    def __init__(self, names: Iterable[str]) -> None:
        self._trie: dict[str, Any] = {}
        for name in names:
            if words := _TOKEN.findall(Folded(name, caseless).text):
                node = self._trie
                for word in words:
                    node = node.setdefault(word, {})
                node[_END] = {}

    def find(self, text: str) -> Iterator[Span]:
        if not self._trie:
            return
        folded = Folded(text, caseless)
        partial: list[tuple[int, dict[str, Any]]] = []
        for token in _TOKEN.finditer(folded.text):
            word = token[0]
            if partial or word in self._trie:
                partial.append((token.start(), self._trie))
                partial = [(start, node[word]) for start, node in partial if word in node]
                # Of the names that end at this word, the one that began first covers the others.
                if (first := next((at for at, node in partial if _END in node), None)) is not None:
                    yield folded.original_span(first, token.end())
