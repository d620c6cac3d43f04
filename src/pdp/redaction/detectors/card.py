"""Payment cards: a valid check digit, plus an issuer's prefix or a cue. Also their CVV codes."""

import re
from collections.abc import Iterator

from stdnum import luhn

from pdp.redaction.candidates import LONG_NUMBER, Candidates
from pdp.redaction.detectors.identifiers import in_hash, is_joined
from pdp.redaction.model import Span
from pdp.redaction.structure.labels import GOVERNMENT_IDS

# This is a look-ahead so that candidates can overlap: a card number may start at any group in a
# longer run of digits.
_CANDIDATE = re.compile(
    r"(?<!\d)(?=(\d{12,19}|\d{4}(?:[\s._-]{1,3}\d{3,8}){1,4}(?:[ -]\d{1,2})?)(?!\d))"
)
_GROUP = re.compile(r"\d+")
_ISSUER_RANGES = re.compile(
    r"4\d{12}|(?:2[2-7]|[3-6]\d|8[126]|9[78])\d{14}|(?:22|35|4\d|5[06-8]|6\d)\d{15,17}"
    r"|3[0689]\d{12}|(?:3[47]\d\d|1800|2131)\d{11}|(?:50|5[6-8]|6[37])\d{10,13}"
)
_FEWEST_DIGITS, _MOST_DIGITS = 12, 19
_FRACTION = re.compile(r"(?<!\d)\d{1,9}\.$")
# A group of four, or the opening of an IBAN, directly before a number.
_GROUP_BEFORE = re.compile(r"(?<=\d{4}[ .-])|(?<=[A-Za-z]{2}\d\d )")
# More than the expiry date and the code that may follow a card.
_GROUPS_AFTER = re.compile(r"(?:[ .-]\d{4,}+){2}")
_GROUP_AFTER = re.compile(r"[ .-]\d{4}")
_CODE = re.compile(r"(?<![\w.,/-])\d{3,4}(?![\w/-]|[.,]\d)")
_CODE_CUES = frozenset({"card_code"})

NEEDS = _CODE_CUES | {LONG_NUMBER}


def find(found: Candidates) -> Iterator[Span]:
    for start, end in found.long_numbers:
        if end - start >= _FEWEST_DIGITS:
            yield from _cards(found, start, end)
    if "card_code" in found.meanings:
        yield from _codes(found)


def _cards(found: Candidates, first: int, last: int) -> Iterator[Span]:
    text, done = found.text, -9
    for candidate in _CANDIDATE.finditer(text, first, last):
        start, digits, ends = candidate.start(), "", []
        for group in _GROUP.finditer(text, start, candidate.end(1)):
            digits += group[0]
            if _FEWEST_DIGITS <= len(digits) <= _MOST_DIGITS:
                ends.append((digits, group.end()))
        for digits, end in reversed(ends):
            if start >= done and _is_card(found, digits, start, end, follows_card=start - done < 4):
                yield start, end
                done = end
                break


def _is_card(found: Candidates, digits: str, start: int, end: int, *, follows_card: bool) -> bool:
    text, is_grouped = found.text, end - start > len(digits)
    if not luhn.is_valid(digits) or len(set(digits)) == 1 or in_hash(text, start, end):
        return False
    if text[start - 1 : start] == "+":
        return False
    if not is_grouped and _FRACTION.search(text[max(0, start - 11) : start]):
        return False
    said = found.introduced_as(start)
    # One stretch in ten of a longer grouped number, such as an account's, passes the check.
    if is_grouped and not follows_card and _GROUP_BEFORE.match(text, start):
        return False
    if is_grouped and len(digits) == _FEWEST_DIGITS and _GROUP_AFTER.match(text, end):
        return False
    if "card" in said and "identifier" not in said:
        return True
    if is_grouped and _GROUPS_AFTER.match(text, end) and not _card_follows(text, end):
        return False
    is_id = "identifier" in said and "card" not in said
    if not is_grouped and (is_id or is_joined(text, start, end)):
        return False
    if not said.isdisjoint(GOVERNMENT_IDS) and len(digits) < 15:
        return False
    if _ISSUER_RANGES.fullmatch(digits):
        return True
    return "identifier" not in said and any("card" in c.meanings for c in found.said_before(start))


def _card_follows(text: str, end: int) -> bool:
    following = _CANDIDATE.match(text, end + 1)
    digits = "".join(_GROUP.findall(following[1])) if following else ""
    return any(len(digits) >= n and luhn.is_valid(digits[:n]) for n in (14, 15, 16))


def _codes(found: Candidates) -> Iterator[Span]:
    text = found.text
    for field in found.fields_of(_CODE_CUES):
        if code := _CODE.match(text, field.start):
            yield code.span()
    for cue in found.cues_of(_CODE_CUES):
        # `CVV2` and `CVC2` are the full names.
        after = cue.end + (text.startswith("2", cue.end) and not _GROUP.match(text, cue.end + 1))
        code = _CODE.search(text, after, after + 30)
        if code and found.are_adjacent(after, code.start()) and _CODE.match(text, code.start()):
            yield code.span()
