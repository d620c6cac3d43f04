"""Numbered placeholders such as [PERSON_1], and the map from each to its original text."""

import math
import re
from collections import Counter
from collections.abc import Mapping

from pdp.base.errors import BadInput

_PLACEHOLDER = re.compile(r"\[[A-Z][A-Z0-9_]{0,63}_[0-9]{1,9}\]")
# The map holds only strings, so the placeholder itself says that it stands for a JSON number.
_OF_NUMBER = re.compile(r"\[[A-Z0-9_]+_AS_NUMBER_[0-9]+\]")
_NUMBER = re.compile(r"-?[0-9]{1,4300}(\.[0-9]+)?(e[+-]?[0-9]+)?")


class Placeholders:
    """Assigns placeholders and restores them. The same original gets the same placeholder."""

    def __init__(self, known: Mapping[str, str]) -> None:
        if not all(map(_PLACEHOLDER.fullmatch, known)):
            raise BadInput("each key must be a placeholder such as [PERSON_1]", ("placeholders",))
        self.originals = dict(known)
        self._assigned = {
            (original, bool(_OF_NUMBER.fullmatch(placeholder))): placeholder
            for placeholder, original in reversed(self.originals.items())
            if original != placeholder
        }
        self._counts: Counter[str] = Counter()

    def reserve(self, text: str) -> None:
        """Maps each unknown placeholder in the input to itself, so later calls do not assign it."""
        for written in _PLACEHOLDER.findall(text):
            self.originals.setdefault(written, written)

    def escaped(self, text: str) -> str:
        """Escapes the placeholders in the input that already stand for something else.

        If `[PERSON_1]` stands for Ann, a literal `[PERSON_1]` becomes `[LITERAL_1]`, and so is not
        restored as Ann. Call `reserve` on the text first.
        """
        return _PLACEHOLDER.sub(
            lambda m: m[0] if self.originals[m[0]] == m[0] else self.assign("LITERAL", m[0]), text
        )

    def assign(self, label: str, original: str, *, number: bool = False) -> str:
        if (original, number) not in self._assigned:
            label += "_AS_NUMBER" * number
            while True:
                self._counts[label] += 1
                if (placeholder := f"[{label}_{self._counts[label]}]") not in self.originals:
                    break
            self.originals[placeholder] = original
            self._assigned[original, number] = placeholder
        return self._assigned[original, number]

    def restored_text(self, text: str) -> str:
        # One pass, since an original may itself look like a placeholder.
        return _PLACEHOLDER.sub(lambda m: self.originals.get(m[0], m[0]), text)

    def restored_value(self, text: str) -> str | int | float:
        restored = self.restored_text(text)
        if _OF_NUMBER.fullmatch(text) and (number := _NUMBER.fullmatch(restored)):
            if not number.lastindex:
                return int(restored)
            if math.isfinite(float(restored)):
                return float(restored)
        return restored

    def growth(self, text: str) -> int:
        """How many characters restoring would write into the text."""
        return sum(len(self.originals.get(written, "")) for written in _PLACEHOLDER.findall(text))
