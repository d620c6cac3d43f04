"""IBANs, by their country's layout and their check digits."""

import re
from collections.abc import Iterator
from functools import cache

from stdnum import iban, numdb

from pdp.redaction.model import Span

_OPENING = re.compile(r"[A-Za-z]{2} ?\d\d(?=[\s.-]{0,2}[A-Za-z0-9])")
_SEPARATOR = re.compile(r"[\s.-]")


def find(text: str, key: str) -> Iterator[Span]:
    for opening in _OPENING.finditer(text):
        rest = _bban_pattern(opening[0][:2].upper())
        if rest and (match := rest.match(text, opening.end())):
            number = _SEPARATOR.sub("", opening[0] + match[0])
            # Skip the national check digits: a number that fails only those is still personal data.
            if iban.is_valid(number, check_country=False):
                yield opening.start(), match.end()


@cache
def _bban_pattern(country: str) -> re.Pattern[str] | None:
    """Matches the rest of an IBAN, after the check digits. None if the country has no IBANs."""
    layout = numdb.get("iban").info(country)[0][1].get("bban", "")
    length = sum(map(int, re.findall(r"\d+", layout)))
    return re.compile(rf"(?:[\s.-]{{0,2}}[A-Za-z0-9]){{{length}}}") if length else None
