"""Folds a text so that look-alikes and invisible characters cannot hide data from a detector.

`Folded` maps offsets in the folded text back to the original. The folding rules are `readable`,
`latin` and `caseless`.
"""

import re
import unicodedata
from array import array
from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache

from pdp.redaction.model import Span

# Scripts that put no spaces between words (Thai, kana, Han), or none before a particle (Hangul).
UNSPACED = r"\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff\uac00-\ud7a3"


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
_WORD = re.compile(r"[^\W\d_]+")
_LATIN = re.compile("[A-Za-z]")
_TO_LATIN = str.maketrans(_LETTERS)


class Folded:
    """A text with each character rewritten by `rule`, which must map ASCII one to one."""

    def __init__(self, original: str, rule: Callable[[str], str]) -> None:
        self._original = original
        # For each character whose length changes: its start and end in the folded text, and its
        # offset in the original.
        self._begins, self._ends, self._origins = array("q"), array("q"), array("q")
        if original.isascii():
            self.text = original.lower() if rule is caseless else original
            return
        table = {ord(character): rule(character) for character in set(original)}
        self.text = original.translate(table)
        if all(len(new) == 1 for new in table.values()):
            return
        uneven = original.translate({code: "01"[len(new) != 1] for code, new in table.items()})
        shift, at = 0, -1
        while (at := uneven.find("1", at + 1)) >= 0:
            self._origins.append(at)
            self._begins.append(at + shift)
            shift += len(table[ord(original[at])]) - 1
            self._ends.append(at + shift + 1)

    def original_span(self, start: int, end: int) -> Span:
        """Maps a span of the folded text to the original, including accents on its last letter."""
        if not self._origins:
            return start, end
        start, end = self._origin(start), self._origin(end - 1) + 1
        while end < len(self._original) and unicodedata.category(self._original[end]) == "Mn":
            end += 1
        return start, end

    def _origin(self, at: int) -> int:
        last = bisect_right(self._begins, at) - 1
        if last < 0:
            return at
        return self._origins[last] + max(0, at - self._ends[last] + 1)


@lru_cache(maxsize=8192)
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


@lru_cache(maxsize=8192)
def latin(character: str) -> str:
    """Folds a character to the ASCII that it looks like, if there is any, and drops its accents."""
    return _without_accents(readable(character)).translate(_TO_LATIN)


@lru_cache(maxsize=8192)
def caseless(character: str) -> str:
    """Folds a character as `latin` does, and also folds its case."""
    return "".join(
        _CASELESS.get(part, part) for part in _without_accents(readable(character).casefold())
    )


def unmixed(text: str) -> str:
    """Replaces look-alike letters, but only in words that are partly Latin. Keeps the length."""
    if text.isascii():
        return text
    return _WORD.sub(lambda w: w[0].translate(_TO_LATIN) if _LATIN.search(w[0]) else w[0], text)


def _without_accents(text: str) -> str:
    parts = unicodedata.normalize("NFD", text)
    kept = "".join(part for part in parts if unicodedata.category(part) not in ("Mn", "Me"))
    return unicodedata.normalize("NFC", kept)
