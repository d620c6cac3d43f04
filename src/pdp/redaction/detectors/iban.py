"""IBANs, by their country's layout and their check digits."""

import re
from collections.abc import Iterator
from functools import cache

from stdnum import numdb
from stdnum.iso7064 import mod_97_10

from pdp.redaction.candidates import LONG_NUMBER, LONG_WORDS, Candidates
from pdp.redaction.model import Span

# Only the word IBAN may be joined to the country.
_OPENING = re.compile(
    r"(?:(?<![A-Za-z0-9])|(?<=IBAN)|(?<=iban))([A-Za-z]{2}) ?\d\d(?=[\s.-]{0,2}[A-Za-z0-9])"
)
_CHARACTERS = {"n": "[0-9]", "a": "[A-Za-z]", "c": "[A-Za-z0-9]"}
_SEPARATOR = re.compile(r"[\s.-]+")
# Poland writes its account numbers as an IBAN without the country.
_POLISH = re.compile(r"(?<![\w.-])\d\d(?:[ -]?\d{4}){6}(?![\w])")
_POLISH_DIGITS = 26

NEEDS = frozenset({LONG_NUMBER, LONG_WORDS})


def find(found: Candidates) -> Iterator[Span]:
    text, layouts = found.text, _layouts()
    for start, end in found.numbers:
        first = start - 2 - (text[start - 1] == " ")
        if text[first : first + 2].upper() in layouts and (opening := _OPENING.match(text, first)):
            match = _bban_pattern(opening[1].upper()).match(text, opening.end())
            if match and _is_iban(text[first : match.end()]):
                yield first, match.end()
                continue
        if end - start >= _POLISH_DIGITS:
            for account in _POLISH.finditer(text, start, end + 1):
                if _is_iban("PL" + account[0]):
                    yield account.span()


def _is_iban(written: str) -> bool:
    groups = _SEPARATOR.split(written)
    # One run of words in 97 passes the check, so small letters need the usual groups of four.
    is_regular = len(groups) == 1 or all(len(group) == 4 for group in groups[:-1])
    if not (is_regular or written.isupper() or "".join(groups)[2:].isdigit()):
        return False
    # Skip the national check digits: a number that fails only those is still personal data.
    number = "".join(groups).upper()
    return bool(mod_97_10.is_valid(number[4:] + number[:4]))


@cache
def _layouts() -> dict[str, str]:
    """Each country's layout after the check digits, such as `4!a14!n`: 4 letters and 14 digits."""
    return {code: facts["bban"] for _, code, _, facts, _ in numdb.get("iban").prefixes}


@cache
def _bban_pattern(country: str) -> re.Pattern[str]:
    parts = re.findall(r"(\d+)!([nac])", _layouts()[country])
    groups = (rf"(?:[\s.-]{{0,2}}{_CHARACTERS[kind]}){{{count}}}" for count, kind in parts)
    return re.compile("".join(groups) + r"(?!\d)")
