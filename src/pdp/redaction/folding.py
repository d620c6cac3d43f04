"""Folds a text so that look-alikes and invisible characters cannot hide data from a detector.

`Folded` maps offsets in the folded text back to the original. The folding rules are `readable`,
`unaccented`, `latin` and `caseless`.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import cache

from pdp.redaction.model import Span
from pdp.redaction.offsets import Offsets

# Scripts that put no spaces between words (Thai, kana, Han), or none before a particle (Hangul).
UNSPACED = r"\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff\uac00-\ud7a3"
# The capitals of the Latin, Greek and Cyrillic alphabets, for a character class.
CAPITALS = "".join(letter for letter in map(chr, range(0x530)) if letter.isupper())


def _letters(script: str, listed: str) -> dict[str, str]:
    pairs = (item.split("=") for item in listed.split(","))
    return {unicodedata.lookup(f"{script} {name.strip()}"): latin for name, latin in pairs}


_CYRILLIC = (
    "A=a,IE=e,O=o,ER=p,ES=c,U=y,HA=x,BYELORUSSIAN-UKRAINIAN I=i,JE=j,DZE=s,KA=k,QA=q,WE=w,SHHA=h"
)
_CAPITALS = {
    **_letters("CYRILLIC CAPITAL LETTER", f"{_CYRILLIC},VE=b,EM=m,EN=h,TE=t"),
    **_letters("GREEK CAPITAL LETTER", "ALPHA=a,BETA=b,EPSILON=e,ZETA=z,ETA=h,IOTA=i,KAPPA=k"),
    **_letters("GREEK CAPITAL LETTER", "MU=m,NU=n,OMICRON=o,RHO=p,TAU=t,UPSILON=y,CHI=x"),
}
_LETTERS = {
    **{letter: latin.upper() for letter, latin in _CAPITALS.items()},
    **_letters("CYRILLIC SMALL LETTER", f"{_CYRILLIC},KOMI DE=d,PALOCHKA=l"),
    **_letters("GREEK SMALL LETTER", "ALPHA=a,IOTA=i,KAPPA=k,NU=v,OMICRON=o,RHO=p,UPSILON=u"),
    **_letters("LATIN SMALL LETTER", "DOTLESS I=i,SCRIPT G=g,ALPHA=a"),
}
# Both cases of a letter must fold to the same letter, so the small one follows its capital.
_CASELESS = {**_LETTERS, **{letter.lower(): latin for letter, latin in _CAPITALS.items()}}
_PUNCTUATION = {
    **dict.fromkeys("\u2212\u2043\u02d7\u2796\u2500", "-"),
    **dict.fromkeys("\u2018\u2019\u02bc", "'"),
    **dict.fromkeys("\u201c\u201d", '"'),
    **dict.fromkeys("\u3002\uff61\u00b7\u2219", "."),
    **dict.fromkeys("\u2236\ua789", ":"),
    **dict.fromkeys("\u2044\u2215", "/"),
    "\u2795": "+",
}
# These are blank on screen, although Unicode classes them as letters or symbols.
_FILLERS = "\u115f\u1160\u3164\uffa0\u2800"
_MOST_CACHED = 20_000
# A lone surrogate, which no rule leaves in a text.
_UNEVEN = "\ud800"
_WORD = re.compile(r"[^\W\d_]+")
_LATIN = re.compile("[A-Za-z]")
_GREEK_OR_CYRILLIC = re.compile(r"[\u0370-\u052f]")
_LOOK_ALIKE = re.compile(r"[\u0131\u0251\u0261\u0370-\u052f]")
_MIXED = re.compile(r"[\u0131-\u052f](?:[A-Za-z]|(?<=[A-Za-z].))")
# Letters that people type for each other: those with a stroke, the dotless and the Ukrainian i, and
# the two small sigmas.
_SAME_LETTERS = tuple(zip("łøđ\u0131\u0456ς", "lodii\u03c3", strict=True))
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_TO_LATIN = str.maketrans(_LETTERS)


class Table(dict[int, str]):
    """A table for `str.translate` that asks its rule about each character that is new to it."""

    def __init__(self, rule: Callable[[str], str]) -> None:
        self._rule = rule

    def __missing__(self, code: int) -> str:
        if len(self) > _MOST_CACHED:
            self.clear()
        self[code] = new = self._rule(chr(code))
        return new


@cache
def _tables(rule: Callable[[str], str]) -> tuple[Table, Table]:
    """The rule itself, and the same with `_UNEVEN` for each character whose length it changes."""
    return Table(rule), Table(lambda old: new if len(new := rule(old)) == 1 else _UNEVEN)


class Folded:
    """A text, rewritten by `rule`, which must keep ASCII, apart from its case."""

    __slots__ = ("_offsets", "_original", "text")

    def __init__(self, original: str, rule: Callable[[str], str]) -> None:
        self._original = original
        self._offsets: Offsets | None = None
        if original.isascii():
            self.text = original.lower() if rule is caseless else original
            return
        table, even_table = _tables(rule)
        if rule is not caseless and 8 * len(original.encode("ascii", "ignore")) > 7 * len(original):
            # `translate` is slow on each character, even the ones that stay.
            even = _NOT_ASCII.sub(lambda found: even_table[ord(found[0])], original)
        else:
            even = original.translate(even_table)
        self.text = even
        if _UNEVEN in even:
            self.text, self._offsets, at = original.translate(table), Offsets(), -1
            while (at := even.find(_UNEVEN, at + 1)) >= 0:
                self._offsets.replace(at, at + 1, len(table[ord(original[at])]))

    def original_span(self, start: int, end: int) -> Span:
        """Maps a span of the folded text to the original, including accents on its last letter."""
        if not self._offsets:
            return start, end
        start, end = self._offsets.original_span(start, end)
        while end < len(self._original) and unicodedata.category(self._original[end]) == "Mn":
            end += 1
        return start, end


def readable(character: str) -> str:
    """Drops an invisible character, and normalises a variant form, such as a full-width letter.

    Accents and non-Latin scripts are kept.
    """
    if character.isascii():
        return character
    category = unicodedata.category(character)
    if category == "Cf" or character in _FILLERS:
        return ""
    if category == "Cs":
        return "\ufffd"
    if category == "Pd":
        return "-"
    if category == "Nd":
        return str(unicodedata.decimal(character))
    if character.isspace():
        return " "
    plain = unicodedata.normalize("NFKC", character)
    # A symbol must not turn into letters that join the word before it (™ into TM), and one
    # character must not expand into a whole phrase.
    if len(plain) > 3 or (len(plain) > 1 and not category.startswith("L")):
        return character
    return _PUNCTUATION.get(character) or _PUNCTUATION.get(plain, plain)


def unaccented(character: str) -> str:
    """Folds a character as `readable` does, and drops its accents."""
    return _without_accents(readable(character))


def latin(character: str) -> str:
    """Folds a character to the ASCII that it looks like, if there is any, and drops its accents."""
    return as_latin(unaccented(character))


def caseless(character: str) -> str:
    """Folds a character as `latin` does, and also folds its case."""
    return "".join(
        _CASELESS.get(part, part) for part in _without_accents(readable(character).casefold())
    )


def as_latin(text: str) -> str:
    """Replaces each letter that looks like a Latin one. Keeps the length."""
    return text.translate(_TO_LATIN) if _has_look_alikes(text) else text


def _has_look_alikes(text: str) -> bool:
    return not text.isascii() and _LOOK_ALIKE.search(text) is not None


def unmixed(text: str) -> str:
    """Replaces look-alike letters, but only where they disguise a Latin word. Keeps the length."""
    if not _has_look_alikes(text) or not _MIXED.search(text):
        return text
    return _WORD.sub(_unmixed_word, text)


def _unmixed_word(word: re.Match[str]) -> str:
    plain = as_latin(word[0])
    return plain if _LATIN.search(word[0]) and not _GREEK_OR_CYRILLIC.search(plain) else word[0]


def for_lookup(text: str) -> str:
    """The form in which words are looked up, for a text without accents. Keeps the length.

    Unlike `caseless`, it leaves Cyrillic words Cyrillic, so that none becomes an English word.
    """
    lower = unmixed(text).lower()
    for letter, same in _SAME_LETTERS if not lower.isascii() else ():
        lower = lower.replace(letter, same)
    return lower


def _without_accents(text: str) -> str:
    parts = unicodedata.normalize("NFD", text)
    kept = "".join(part for part in parts if unicodedata.category(part) not in ("Mn", "Me"))
    return unicodedata.normalize("NFC", kept)
