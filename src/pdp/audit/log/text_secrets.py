"""Finds the secrets inside one string, and replaces only those parts of it."""

from collections.abc import Iterable
from itertools import islice

import re2

from pdp.base.formats.strict_json import dump
from pdp.redaction import credentials, labelled_secrets
from pdp.redaction.labelled_secrets import LabelledSecretFinder, ScanMode
from pdp.redaction.model import Span

MASK = "[MASKED]"
# The separators that may stand between the letters of a key in JSON, such as the `-` of `api-key`.
_KEY_SEPARATORS = r"""(?:[^a-z0-9"\\]|\\[^u]|\\u00..|%5f|%2d)*"""
# What must follow a secret's name for it to be a cue, as in `token=` or `token is`. A space alone
# is not enough, so most prose has no cue.
_END_OF_NAME = rf"""(?:[\]%=:>]|{_KEY_SEPARATORS}"| *(?:[\\'%=:]| is[: ]))"""
_STEPS_PER_TEXT = 60
_STEPS_PER_CUE = 20
_STEPS_PER_ADDRESS = 5
_CHARACTERS_PER_STEP = 35


class Budget:
    """A limit on the work that masking may do.

    Work is counted in steps of about a microsecond. It is not timed, so the same input always gives
    the same result.
    """

    def __init__(self) -> None:
        self.left, self.has_run_out = 100_000, False

    def pay(self, steps: int) -> bool:
        """Spends `steps` and returns True. If fewer are left, spends none and returns False."""
        if steps > self.left:
            self.has_run_out = True
            return False
        self.left -= steps
        return True


class TextSecrets:
    """Finds secrets in text, after a quick search for cues.

    A cue is a sign that a secret may be near, such as the word `token`. RE2 looks for cues in a
    value's JSON, which is much quicker than a walk through the value.
    """

    def __init__(self, endings: Iterable[str], other_keys: Iterable[str] = ()) -> None:
        """`endings` are how the names of secrets end, such as `apikey`. `other_keys` are only cues.

        Both are in lower case and without separators.
        """
        # The password in a connection string is masked even if `endings` leaves that word out.
        names = sorted({*endings, "password"})
        self._labels = LabelledSecretFinder(
            "|".join("(?:[ _.-]|%5f|%2d)?".join(name) for name in names)
        )
        # Python lowers the Turkish İ to an i, and RE2 does not.
        name_pattern = "|".join(map(_KEY_SEPARATORS.join, (*names, *other_keys))).replace(
            "i", "[iİ]"
        )
        other_cues = f"{labelled_secrets.CUE}|{credentials.CUE}|{credentials.PREFIXED_TOKEN_CUE}"
        self._words = re2.compile(f"(?i)(?:{name_pattern})[^a-z0-9_]|{other_cues}".encode())
        self._issued = re2.compile(credentials.PREFIXED_TOKEN_CUE.encode())
        # An RE2 set reports only whether it matches, which takes half the time of a search.
        self._cues = re2.Set.SearchSet()
        as_flag = f'-[^ "]*(?:{name_pattern}) '
        self._cues.Add(
            f"(?i)(?:{name_pattern}){_END_OF_NAME}|{as_flag}|{other_cues}|{credentials.URL_CUE}"
        )
        self._cues.Add("$")
        self._cues.Compile()

    def has_cue(self, json: bytes) -> bool:
        """False means that the value holds no secret and no secret's name."""
        # A set that runs out of memory reports no match at all. `$` (pattern 1) always matches, so
        # only the answer [1] proves that there is no cue.
        return bool(self._cues.Match(json) != [1])

    def spans(self, text: str, reading: ScanMode, budget: Budget) -> list[Span] | None:
        """The spans of `text` that are secrets. None if the budget cannot pay for the search."""
        steps_per_scan = len(text) // _CHARACTERS_PER_STEP
        if 3 * steps_per_scan > budget.left or not budget.pay(_STEPS_PER_TEXT + steps_per_scan):
            return None
        json, lower = dump(text), credentials.lowered(text)
        may_be_issued = self._issued.search(json) is not None
        searches = (
            2 + len(credentials.searches(lower)) + 3 * may_be_issued + ("identified" in lower)
        )
        addresses = text.count("@") + text.count("://")
        steps = searches * steps_per_scan + addresses * _STEPS_PER_ADDRESS
        max_cues = max(0, budget.left - steps) // _STEPS_PER_CUE + 1
        cues = sum(1 for _ in islice(self._words.finditer(json), max_cues))
        if not budget.pay(steps + cues * _STEPS_PER_CUE):
            budget.pay(cues * _STEPS_PER_CUE // 4)  # Counting them was work too.
            return None
        return [
            *(credentials.find_prefixed_tokens(text) if may_be_issued else ()),
            *credentials.find(text, lower),
            *self._labels.find(text, lower, reading),
        ]


def mask_spans(text: str, spans: Iterable[Span]) -> str:
    """The text with each span replaced by `MASK`. Spans that overlap or touch become one mask."""
    parts: list[str] = []
    copied_to = 0
    for start, end in sorted(spans):
        if start > copied_to or not parts:
            parts += (text[copied_to:start], MASK)
        copied_to = max(copied_to, end)
    return "".join((*parts, text[copied_to:]))
