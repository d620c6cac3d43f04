"""Finds the secrets inside one string, and replaces only those parts of it."""

from collections.abc import Iterable
from itertools import islice

import re2

from pdp.base.formats.strict_json import dump
from pdp.redaction import credentials, labelled_secrets
from pdp.redaction.labelled_secrets import Labels, Reading
from pdp.redaction.model import Span

MASK = "[MASKED]"
# What may stand between the letters of a key, as JSON writes it.
_GAP = r"""(?:[^a-z0-9"\\]|\\[^u]|\\u00..|%5f|%2d)*"""
# A name before a space is a label only in a few forms, so most prose has no cue.
_END_OF_NAME = rf"""(?:[\]%=:>]|{_GAP}"| *(?:[\\'%=:]| is[: ]))"""
_STEPS_PER_TEXT = 60
_STEPS_PER_CUE = 20
_STEPS_PER_ADDRESS = 5
_CHARACTERS_PER_STEP = 35


class Budget:
    """Work is counted in steps of about a microsecond, not timed, so the result never varies."""

    def __init__(self) -> None:
        self.left, self.has_run_out = 100_000, False

    def pay(self, steps: int) -> bool:
        """False, and nothing is paid, if fewer steps are left."""
        if steps > self.left:
            self.has_run_out = True
            return False
        self.left -= steps
        return True


class TextSecrets:
    """A cue is a sign that a secret may be near, such as the word `token`.

    RE2 looks for cues in a value's JSON. That is much quicker than a walk through the value.
    """

    def __init__(self, endings: Iterable[str], other_keys: Iterable[str] = ()) -> None:
        """Both are in lower case and without separators. `other_keys` are only cues."""
        # A connection string's password is one whatever the list of keys says.
        names = sorted({*endings, "password"})
        self._labels = Labels("|".join("(?:[ _.-]|%5f|%2d)?".join(name) for name in names))
        # Python lowers the Turkish İ to an i, and RE2 does not.
        spelt = "|".join(map(_GAP.join, (*names, *other_keys))).replace("i", "[iİ]")
        others = f"{labelled_secrets.CUE}|{credentials.CUE}|{credentials.ISSUED_CUE}"
        self._words = re2.compile(f"(?i)(?:{spelt})[^a-z0-9_]|{others}".encode())
        self._issued = re2.compile(credentials.ISSUED_CUE.encode())
        # A set answers only whether it matches, which takes half the time of a search.
        self._cues = re2.Set.SearchSet()
        as_flag = f'-[^ "]*(?:{spelt}) '
        self._cues.Add(
            f"(?i)(?:{spelt}){_END_OF_NAME}|{as_flag}|{others}|{credentials.ADDRESS_CUE}"
        )
        self._cues.Add("$")
        self._cues.Compile()

    def has_cue(self, json: bytes) -> bool:
        """False means that the value holds no secret and no secret's name."""
        # `$` always matches. A set that runs out of memory reports no match at all.
        return bool(self._cues.Match(json) != [1])

    def spans(self, text: str, reading: Reading, budget: Budget) -> list[Span] | None:
        """None if the search costs more than the budget has left."""
        once_through = len(text) // _CHARACTERS_PER_STEP
        if 3 * once_through > budget.left or not budget.pay(_STEPS_PER_TEXT + once_through):
            return None
        json, lower = dump(text), credentials.lowered(text)
        may_be_issued = self._issued.search(json) is not None
        searches = (
            2 + len(credentials.searches(lower)) + 3 * may_be_issued + ("identified" in lower)
        )
        addresses = text.count("@") + text.count("://")
        steps = searches * once_through + addresses * _STEPS_PER_ADDRESS
        most = max(0, budget.left - steps) // _STEPS_PER_CUE + 1
        cues = sum(1 for _ in islice(self._words.finditer(json), most))
        if not budget.pay(steps + cues * _STEPS_PER_CUE):
            budget.pay(cues * _STEPS_PER_CUE // 4)  # Counting them was work too.
            return None
        return [
            *(credentials.issued(text) if may_be_issued else ()),
            *credentials.find(text, lower),
            *self._labels.find(text, lower, reading),
        ]


def without(text: str, spans: Iterable[Span]) -> str:
    """Spans that overlap or touch become one mask."""
    parts: list[str] = []
    done = 0
    for start, end in sorted(spans):
        if start > done or not parts:
            parts += (text[done:start], MASK)
        done = max(done, end)
    return "".join((*parts, text[done:]))
