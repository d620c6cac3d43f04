"""Stand-ins such as [PERSON_1], and the map that undoes them."""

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
    def __init__(self, known: Mapping[str, str]) -> None:
        if not all(map(_PLACEHOLDER.fullmatch, known)):
            raise BadInput("each key must be a placeholder such as [PERSON_1]", ("placeholders",))
        self.originals = dict(known)
        self._given = {
            (original, bool(_OF_NUMBER.fullmatch(placeholder))): placeholder
            for placeholder, original in reversed(self.originals.items())
            if original != placeholder
        }
        self._counts: Counter[str] = Counter()

    def reserve(self, text: str) -> None:
        """What already looks like a placeholder stands for itself, in later calls too."""
        for written in _PLACEHOLDER.findall(text):
            self.originals.setdefault(written, written)

    def escaped(self, text: str) -> str:
        """Reserved text, with a stand-in for each placeholder that means something else."""
        return _PLACEHOLDER.sub(
            lambda m: m[0] if self.originals[m[0]] == m[0] else self.give("LITERAL", m[0]), text
        )

    def give(self, label: str, original: str, *, number: bool = False) -> str:
        if (original, number) not in self._given:
            label += "_AS_NUMBER" * number
            while True:
                self._counts[label] += 1
                if (placeholder := f"[{label}_{self._counts[label]}]") not in self.originals:
                    break
            self.originals[placeholder] = original
            self._given[original, number] = placeholder
        return self._given[original, number]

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
