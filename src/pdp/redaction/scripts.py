"""Tells which script a letter belongs to, such as Latin or Cyrillic."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

LATIN = frozenset({"LATIN"})
# An English model's vocabulary has some dozens of Cyrillic or Greek tokens: the single letters.
_FEWEST_TOKENS = 1000


def script_of(character: str) -> str | None:
    """The first word of the letter's Unicode name. None for what is no letter of any script."""
    if not character.isalpha() or unicodedata.category(character) == "Lm":
        return None
    return "LATIN" if character <= "\xff" else unicodedata.name(character, "?").partition(" ")[0]


def read_by(tokens: Iterable[str]) -> frozenset[str]:
    """The scripts that a model with these tokens can read."""
    counts = Counter(script_of(token[-1]) for token in tokens if token)
    return frozenset(script for script, n in counts.items() if script and n >= _FEWEST_TOKENS)
