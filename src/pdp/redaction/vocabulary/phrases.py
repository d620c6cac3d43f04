"""Finds the phrases of a list in a text, in one pass whose cost does not grow with the list."""

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from ahocorasick_rs import BytesAhoCorasick

from pdp.redaction.folding import UNSPACED, Folded, Table, for_lookup, unaccented

WORD = re.compile(rf"[^\W\d_{UNSPACED}]++")
_UNSPACED = re.compile(f"[{UNSPACED}]")
_SPACE = ord(" ")
_ASCII_LETTERS_ONLY = bytes(code if chr(code).isalpha() else _SPACE for code in range(256))
_NOT_A_LETTER = re.compile(r"[\W\d_]")
# The words of a phrase may be joined by a space, `_`, `.`, `'`, `/` or `-`, and by nothing else.
_BREAKS_A_PHRASE = re.compile(r"[^\w .'/-]|\d")


class Cue(NamedTuple):
    start: int
    end: int
    meanings: frozenset[str]


def lookup_form(word: str) -> str:
    return word.lower() if word.isascii() else for_lookup(Folded(word, unaccented).text)


class _Entry:
    """What a phrase means in small letters, with a capital, and in capitals."""

    __slots__ = ("capitalised", "is_one_word", "rank", "rest", "small", "upper")

    def __init__(self, pattern: str, rest: str) -> None:
        self.small = self.capitalised = self.upper = frozenset[str]()
        self.rest = rest
        """The words after a stem, which the automaton cannot match."""
        self.is_one_word = " " not in pattern.strip() and not rest
        self.rank = -len(pattern)
        """Of two entries that match the same words, the one that spells out more of them wins."""


class Phrases:
    """`languages/en.toml` describes how an entry is written.

    The automaton reads a copy of the text with a space for each character that is no letter. So a
    pattern is ` phone ` for a whole word, ` passport` for a stem, and `password ` for an ending.
    """

    def __init__(self, entries: Iterable[tuple[str, str]], *, minds_capitals: bool) -> None:
        table: dict[tuple[str, str], _Entry] = {}
        self._unspaced: dict[str, frozenset[str]] = {}
        for written, meaning in entries:
            if _UNSPACED.search(phrase := lookup_form(written)):
                self._unspaced[phrase] = self._unspaced.get(phrase, frozenset()) | {meaning}
                continue
            for key in _patterns(phrase):
                entry = table.get(key) or table.setdefault(key, _Entry(*key))
                entry.upper |= {meaning}
                if not (minds_capitals and written.isupper()):
                    entry.capitalised |= {meaning}
                if not (minds_capitals and written != written.lower()):
                    entry.small |= {meaning}
        self._entries = list(table.values())
        others = sorted({letter for key in table for letter in "".join(key) if letter > "z"})
        self._codes = dict(zip(others, map(chr, range(128, 128 + len(others))), strict=True))
        self._as_bytes = Table(self._byte_for)
        self._automaton = BytesAhoCorasick([self._letters(pattern) for pattern, _ in table])
        self._any_unspaced = re.compile("|".join(self._unspaced))

    def _byte_for(self, character: str) -> str:
        """One byte for each character keeps the offsets. Letters that no entry has share one."""
        if not WORD.match(character):
            return " "
        return character if character.isascii() else self._codes.get(character, "?")

    def _letters(self, lower: str) -> bytes:
        if lower.isascii():
            return lower.encode().translate(_ASCII_LETTERS_ONLY)
        return lower.translate(self._as_bytes).encode("latin-1")

    def find(self, text: str, lower: str) -> list[Cue]:
        """The longest phrase at each place, in order. `lower` is the text in lookup form."""
        matches: list[tuple[int, int, int, frozenset[str]]] = []
        if not lower.isascii() and _UNSPACED.search(lower):
            for found in self._any_unspaced.finditer(lower):
                matches.append((found.start(), -found.end(), 0, self._unspaced[found[0]]))
        letters = self._letters(f" {lower} ")
        for n, start, end in self._automaton.find_matches_as_indexes(letters, overlapping=True):
            entry = self._entries[n]
            # Widen a stem or an ending to its word. The leading space shifts offsets by one.
            if letters[start] != _SPACE:
                start = letters.rfind(_SPACE, 0, start)
            end = end - 2 if letters[end - 1] == _SPACE else letters.find(_SPACE, end) - 1
            if entry.rest:
                if not (rest := _compiled(entry.rest).match(lower, end)):
                    continue
                end = rest.end()
            meanings = entry.small
            if text[start].isupper():
                meanings = entry.upper if text[start:end].isupper() else entry.capitalised
            if meanings and (entry.is_one_word or not _BREAKS_A_PHRASE.search(lower, start, end)):
                matches.append((start, -end, entry.rank, meanings))
        if not matches:
            return []
        matches.sort()
        cues, done = [], 0
        for start, negative_end, _, meanings in matches:
            if start >= done:
                done = -negative_end
                cues.append(Cue(start, done, meanings))
        return cues

    def meanings_of(self, text: str, lower: str) -> frozenset[str]:
        """What a text means if it is one whole phrase."""
        cues = self.find(text, lower)
        return cues[0].meanings if cues and cues[0][:2] == (0, len(lower)) else frozenset()


def _patterns(phrase: str) -> set[tuple[str, str]]:
    """Each way to write a phrase, as a pattern for the automaton and the words after a stem."""
    keys = set()
    for spelling in {phrase, phrase.replace("ß", "ss")}:
        head, star, rest = spelling.removeprefix("*").partition("*")
        words = WORD.findall(head)
        before, after = "" if spelling[0] == "*" else " ", "" if star else " "
        forms = [" ".join(words)]
        if "." in head:
            # `p.o. box` is also written `p. o. box`.
            forms += [_NOT_A_LETTER.sub(" ", head).strip(), "  ".join(words)]
        # The same words without spaces, as in `dateofbirth`. A short result such as `ph`, from
        # `p.h`, would be another word.
        if len(joined := "".join(words)) > 4:
            forms.append(joined)
        keys |= {(f"{before}{form}{after}", rest) for form in forms}
    return keys


@cache
def _compiled(rest: str) -> re.Pattern[str]:
    words = re.findall(rf"({WORD.pattern})(\*?)", rest)
    ends = {"*": r"[^\W\d_]*+", "": r"(?![^\W\d_])"}
    return re.compile("".join(rf"[\W_]{word}{ends[star]}" for word, star in words))
