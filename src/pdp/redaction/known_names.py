"""Finds the names in a given list, as whole words in any letter case and grammatical case."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from pdp.redaction.folding import UNSPACED, Folded, caseless
from pdp.redaction.model import Span
from pdp.redaction.vocabulary import LANGUAGES

_TOKEN = re.compile(rf"[^\W_{UNSPACED}]+|\S")
_END = ""
_SHORTEST_STEM = 3
# In Latin letters, a short name with another ending is often another name: Ann and Anna. Such a
# form counts only inside a name of several words.
_SHORTEST_LATIN_STEM = 5
_LONGEST_ENDING = 4


class KnownNames:
    """A trie of the names' words, so that searching for many names costs no more than for one."""

    def __init__(self, names: Iterable[str], *, inflected: bool = True) -> None:
        self._trie: dict[str, Any] = {}
        self._starts: set[str] = set()
        # Each stem's words, with the endings that can replace the word's own.
        self._stems: dict[str, dict[str, frozenset[str]]] = {}
        self._not_latin: set[str] = set()
        for name in names:
            node = self._trie
            for word in _TOKEN.findall(Folded(name, caseless).text):
                node = node.setdefault(word, {})
                self._starts.add(word[:_SHORTEST_STEM])
                if inflected:
                    self._add_stems(word, is_latin=max(name) < "\u0370")
            if node is not self._trie:
                node[_END] = {}

    def _add_stems(self, word: str, *, is_latin: bool) -> None:
        if not is_latin:
            self._not_latin.add(word)
        for cut in _cuts(word):
            if others := _endings(is_latin=is_latin).get(word[cut:]):
                self._stems.setdefault(word[:cut], {})[word] = others

    def find(self, text: str) -> Iterator[Span]:
        if not self._trie:
            return
        folded = Folded(text, caseless)
        # Each name that is under way: its start, its node, and whether it may end there.
        partial: list[tuple[int, dict[str, Any], bool]] = []
        for token in _TOKEN.finditer(folded.text):
            word = token[0]
            if word[:_SHORTEST_STEM] not in self._starts:
                partial = []
                continue
            forms = {word: True}
            if self._stems and text[folded.original_span(*token.span())[0]].isupper():
                forms = self._other_forms(word) | forms
            partial = [
                (start, node[form], is_sure or node is not self._trie)
                for start, node, _ in [*partial, (token.start(), self._trie, False)]
                for form, is_sure in forms.items()
                if form in node
            ]
            # Of the names that end at this word, the one that began first covers the others.
            for start, node, may_end in partial:
                if may_end and _END in node:
                    yield folded.original_span(start, token.end())
                    break

    def _other_forms(self, word: str) -> dict[str, bool]:
        """The known words of which this one is a form, and whether that is sure without context."""
        forms: dict[str, bool] = {}
        for cut in _cuts(word):
            for known, endings in self._stems.get(word[:cut], {}).items():
                if word[cut:] in endings:
                    forms[known] = cut >= _SHORTEST_LATIN_STEM or known in self._not_latin
        return forms


def _cuts(word: str) -> range:
    return range(max(_SHORTEST_STEM, len(word) - _LONGEST_ENDING), len(word) + 1)


@cache
def _endings(*, is_latin: bool) -> dict[str, frozenset[str]]:
    """For each ending, the others that the same name can have."""
    others: dict[str, frozenset[str]] = {}
    for language in LANGUAGES.values():
        for written in language.get("declensions", ()):
            if (max("".join(written)) < "\u0370") == is_latin:
                endings = frozenset(Folded(ending, caseless).text for ending in written)
                others |= {ending: others.get(ending, endings) | endings for ending in endings}
    return others
