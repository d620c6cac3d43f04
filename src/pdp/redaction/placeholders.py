"""Numbered placeholders such as [PERSON_1], and the map from each to its original text."""

import math
import re
from collections import Counter
from collections.abc import Mapping

from pdp.base.errors import BadInput
from pdp.redaction.model import Setting
from pdp.redaction.spelling import spelled

_NAME = r"[A-Z][A-Z0-9_]{0,63}_[0-9]{1,9}"
_PLACEHOLDER = re.compile(rf"\[{_NAME}\]")
# A placeholder as `spelling` writes it: for a number in JSON text, plainly, in a URL, or as a host.
_WRITTEN = re.compile(
    r"""(?P<quote>\\{0,127}")\[(?P<number>[A-Z0-9_]{1,40}_AS_NUMBER_IN_JSON_[0-9]{1,9})\](?P=quote)"""
    rf"|\[(?P<plain>{_NAME})\]|%5B(?P<rest>{_NAME})%5D|(?<=[/@])(?P<host>{_NAME})\.invalid"
)
# The map holds only strings, so the placeholder itself says that it stands for a JSON number.
NUMBER, NUMBER_IN_JSON = "_AS_NUMBER", "_AS_NUMBER_IN_JSON"
_OF_NUMBER = re.compile(r"\[[A-Z0-9_]+_AS_NUMBER_[0-9]+\]")
_NUMBER = re.compile(r"-?[0-9]{1,4300}(\.[0-9]+)?(e[+-]?[0-9]+)?")
_SETTINGS: dict[str | None, Setting] = {
    "plain": Setting(),
    "rest": Setting(in_url="rest"),
    "host": Setting(in_url="host"),
}


class Placeholders:
    """Assigns placeholders and restores them. The same original gets the same placeholder."""

    def __init__(self, known: Mapping[str, str]) -> None:
        if not all(map(_PLACEHOLDER.fullmatch, known)):
            raise BadInput("each key must be a placeholder such as [PERSON_1]", ("placeholders",))
        self.originals = dict(known)
        self._assigned = {
            (original, _suffix_of(placeholder)): placeholder
            for placeholder, original in reversed(self.originals.items())
            if original != placeholder
        }
        self._counts: Counter[str] = Counter()

    def reserve(self, text: str) -> None:
        """Maps each unknown placeholder in the input to itself, so later calls do not assign it."""
        for placeholder in map(_placeholder_of, _WRITTEN.finditer(text)):
            self.originals.setdefault(placeholder, placeholder)

    def escaped(self, text: str) -> str:
        """Escapes the placeholders in the input that already stand for something else.

        If `[PERSON_1]` stands for Ann, a literal `[PERSON_1]` becomes `[LITERAL_1]`, and so is not
        restored as Ann. Call `reserve` on the text first.
        """

        def escape(written: re.Match[str]) -> str:
            if self._original_of(written) == written[0]:
                return written[0]
            if quote := written["quote"]:
                return quote + self.assign("LITERAL", written[0], NUMBER_IN_JSON) + quote
            literal = self.assign("LITERAL", written[0])
            return spelled(literal, _SETTINGS[written.lastgroup])

        return _WRITTEN.sub(escape, text)

    def assign(self, label: str, original: str, suffix: str = "") -> str:
        """`suffix` is `NUMBER` or `NUMBER_IN_JSON`, if the original is not text."""
        if (original, suffix) not in self._assigned:
            label += suffix
            while True:
                self._counts[label] += 1
                if (placeholder := f"[{label}_{self._counts[label]}]") not in self.originals:
                    break
            self.originals[placeholder] = original
            self._assigned[original, suffix] = placeholder
        return self._assigned[original, suffix]

    def restored_text(self, text: str) -> str:
        # One pass, since an original may itself look like a placeholder.
        return _WRITTEN.sub(self._original_of, text)

    def _original_of(self, written: re.Match[str]) -> str:
        placeholder = _placeholder_of(written)
        original = self.originals.get(placeholder, placeholder)
        return written[0] if original == placeholder else original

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
        return sum(len(self._original_of(written)) for written in _WRITTEN.finditer(text))


def _placeholder_of(written: re.Match[str]) -> str:
    return f"[{written[written.lastgroup or 0]}]"


def _suffix_of(placeholder: str) -> str:
    label = placeholder.rpartition("_")[0]
    return next((suffix for suffix in (NUMBER, NUMBER_IN_JSON) if label.endswith(suffix)), "")
