"""Payment card numbers: a valid check digit, plus an issuer's prefix or a word such as "card"."""

import re
from collections.abc import Iterator

from stdnum import luhn

from pdp.redaction.detectors.cues import before, cue, in_identifier
from pdp.redaction.model import Span

# This is a look-ahead so that candidates can overlap: a card number may start at any group in a
# longer run of digits.
_CANDIDATE = re.compile(
    r"(?<!\d)(?=(\d{12,19}|\d{4}(?:[\s._-]{1,3}\d{3,8}){1,4}(?:[ -]\d{1,2})?)(?!\d))"
)
_ENOUGH_DIGITS = re.compile(r"\d[\d\s._-]{11}")
_GROUP = re.compile(r"\d+")
_ISSUER_RANGES = re.compile(
    r"4\d{12}|(?:2[2-7]|[3-6]\d|8[126]|9[78])\d{14}|(?:22|35|4\d|5[06-8]|6\d)\d{15,17}"
    r"|3[0689]\d{12}|(?:3[47]\d\d|1800|2131)\d{11}|(?:50|5[6-8]|6[37])\d{10,13}"
)
_CUE = cue(
    "cards?|cc|ccn|pan|visa|mastercard|amex|maestro|credit|debit|carte|tarjeta|[a-z]{0,9}karte"
    "|\u043a\u0430\u0440\u0442\\w{0,3}"
)
_FRACTION = re.compile(r"(?<!\d)\d{1,9}\.$")


def find(text: str, key: str) -> Iterator[Span]:
    if not _ENOUGH_DIGITS.search(text):
        return
    for candidate in _CANDIDATE.finditer(text):
        start, digits, ends = candidate.start(), "", []
        for group in _GROUP.finditer(text, start, candidate.end(1)):
            digits += group[0]
            if 12 <= len(digits) <= 19:
                ends.append((digits, group.end()))
        for digits, end in reversed(ends):
            if _is_card(digits, text, start, end, key):
                yield start, end
                break


def _is_card(digits: str, text: str, start: int, end: int, key: str) -> bool:
    # Twelve digits out of a longer grouped number would pass the Luhn check one time in ten.
    if len(digits) == 12 and end - start > 12 and _has_adjacent_group(text, start, end):
        return False
    return (
        luhn.is_valid(digits)
        and len(set(digits)) > 1
        and bool(_ISSUER_RANGES.fullmatch(digits) or _CUE.search(before(text, start, key)))
        and text[start - 1 : start] != "+"
        and not (end - start == len(digits) and _FRACTION.search(text[max(0, start - 11) : start]))
        and not in_identifier(text, start, end)
    )


def _has_adjacent_group(text: str, start: int, end: int) -> bool:
    return text[end + 1 : end + 5].isdigit() or text[max(0, start - 5) : start][:-1].isdigit()
