"""Phone numbers. A country code is evidence enough, but a national number needs more."""

import re
from collections.abc import Iterator

import phonenumbers

from pdp.redaction.detectors.cues import after, before, cue, in_identifier
from pdp.redaction.model import Span

_RUN = re.compile(r"[+(\d](?:[\d()]|(?<=[\d)+])(?: ?[-./] ?|  ?)(?=[(\d])|(?<=\()\+){6,}+")
_NORTH_AMERICAN = re.compile(
    r"(?<![\d(])(?<!\d[-.])(?:(?:\+|00)?1[-. ]?)?(?:\(\d{3}\)[-. ]?|\d{3}[-. ])\d{3}[-. ]\d{4}"
    r"(?![-.]?\d)"
)
_EXTENSION = re.compile(r",? ?(?:x|ext\.?|extension) ?\d{1,6}(?!\d)", re.IGNORECASE)
_GROUP = re.compile(r"\d+")
_PIECE = re.compile(r"(?:\(\d+\) )?\S{7,}")
_AREA_IN_BRACKETS = re.compile(r"\(\d{2,5}\) ?\d{3,5}[-. ]\d{2,4}(?:[-. ]\d{2,4})?")
_YEAR, _DAY = r"(?:19|20)\d\d", r"[0-3]?\d"
# Dates, ranges of years or times, amounts, IP addresses, ZIP codes and social security numbers.
_NOT_A_PHONE = re.compile(
    rf"\(?(?:{_YEAR}([-./]){_DAY}\1{_DAY}|{_DAY}([-./]){_DAY}\2(?:{_YEAR}|\d\d(?= |$)))(?![-./]?\d)"
    rf"|\(?{_YEAR} ?[-/] ?{_YEAR}\)?$|\d+\.\d{{1,2}}$|\d{{1,2}}\.\d+$"
    rf"|\d{{1,3}}(?:\.\d{{1,3}}){{3}}$"
    r"|\d{1,3}(?:[ .]000)+$|\d{5}-\d{4}$|\d{3}-\d\d-\d{4}$|\d\d?\.\d\d ?- ?\d\d?\.\d\d$"
)
_CUE = cue(
    "(?:tele|cell|smart)?phones?|tel|ph|mob|mobiles?|cell|fax|desk|landline|hotline|helpline|pager"
    "|call(?:s|ed|ing|back)?|dial(?:l?ed|l?ing)?|ring|rang|text(?:s|ed)?|sms|messages?|voicemail"
    "|whats ?app|viber|telegram|signal|msisdn|reach(?:ed|able)?|contact(?:ed)?|answer(?:s|ing)?"
    r"|(?:my|his|her|your|their|our|new|home|work|office|direct) (?:number|line)"
    r"|(?:home|work|office)\W?:|telefo\w{1,9}|handy|mobil|movil|celular|portable|appele[rz]"
    "|\u0442\u0435\u043b(?:\u0435\u0444\u043e\u043d\\w{0,4})?|\u043c\u043e\u0431"
)
_CUE_AFTER = cue("office|home|work|mobile|cell|fax|phone")
# Words that introduce another kind of number, as in "invoice no. 5551234".
_OTHER_CUE = cue(
    "(?:order|invoice|ticket|case|ref|reference|account|acct|tracking|serial|id|isbn|sku|part"
    "|licen[cs]e|passport|transaction|policy|code|timestamp|total|amount|count|size)"
    r"(?: (?:number|no|is|of)\b){0,2}[\s.:#=\"'-]{0,5}$|[$\u20ac\u00a3]$"
)
_UNIT = re.compile(r":\d| ?(?:%|(?:usd|eur|gbp|dollars|euros|bytes|ms|times|people|users)\b)")
# Countries whose national numbers start with 0. Together, their numbering plans cover most other
# such countries.
_REGIONS = ("GB", "FR", "DE", "AU", "UA", "IN", "JP")
_POSSIBLE = phonenumbers.ValidationResult.IS_POSSIBLE


def find(text: str, key: str) -> Iterator[Span]:
    for run in _RUN.finditer(text):
        for start, end in _numbers(text, *run.span(), key):
            extension = _EXTENSION.match(text, end)
            yield start, extension.end() if extension else end


def _numbers(text: str, start: int, end: int, key: str) -> Iterator[Span]:
    start, end = _trimmed(text, start, end)
    for match in _NORTH_AMERICAN.finditer(text, start, end):
        lead = before(text, match.start(), key)
        if _CUE.search(lead) or not _OTHER_CUE.search(lead):
            yield match.span()
    if international := _international_end(text, start, end):
        yield start, international
    if _is_national(text, start, end, key):
        # Digits that follow a complete international number are not part of it.
        if not international:
            yield start, end
    elif " " in text[start:end]:
        for piece in _PIECE.finditer(text, international or start, end):
            if end - start > 16 and _is_national(text, *piece.span(), key):
                yield piece.span()


def _trimmed(text: str, start: int, end: int) -> Span:
    """Narrows the span to leave out brackets that belong to the sentence, not to the number."""
    while end > start and text[end - 1] in "( -./)":
        end -= 1
    if (last := text.rfind("(", start, end)) > text.rfind(")", start, end):
        if last == start:
            return start + 1, end
        end = start + len(text[start:last].rstrip("( -./)"))
    return start, end


def _international_end(text: str, start: int, end: int) -> int | None:
    """Returns the end of the longest number with a country code that begins at `start`, if any."""
    plus = text.startswith(("+", "(+"), start)
    if not plus and not text.startswith(("00", "011"), start):
        return None
    if _NOT_A_PHONE.match(text[start + plus : min(end, start + 40)]):
        return None
    digits, ends = "", []
    for group in _GROUP.finditer(text, start, end):
        digits += group[0]
        if len(digits) > 19:
            break
        if len(digits) >= 8:
            ends.append((digits, group.end()))
    for digits, last in reversed(ends):
        if plus:
            number = _parsed(f"+{digits}")
            if number and phonenumbers.is_possible_number_with_reason(number) == _POSSIBLE:
                return last
        else:
            number = _parsed("+" + digits.removeprefix("011").removeprefix("00"))
            if (
                number
                and phonenumbers.is_valid_number(number)
                and not in_identifier(text, start, last)
            ):
                return last
    return None


def _is_national(text: str, start: int, end: int, key: str) -> bool:
    if end - start > 30:
        return False
    written = text[start:end]
    groups = _GROUP.findall(written)
    digits = "".join(groups)
    if not 7 <= len(digits) <= 15 or _NOT_A_PHONE.match(written):
        return False
    lead, trail = before(text, start, key), after(text, end)
    if _OTHER_CUE.search(lead) or _UNIT.match(trail) or in_identifier(text, start, end):
        return False
    if _CUE.search(lead) or _CUE_AFTER.match(trail.lstrip(" -(")):
        return True
    if len(groups) == 1 or text[start - 1 : start].isalpha():
        return False
    if _AREA_IN_BRACKETS.fullmatch(written) or (written[0] == "+" and len(digits) >= 10):
        return True
    if digits[0] != "0" or not 9 <= len(digits) <= 12 or len(groups[0]) < 2:
        return False
    numbers = (_parsed(digits, region) for region in _REGIONS)
    return any(number and phonenumbers.is_valid_number(number) for number in numbers)


def _parsed(digits: str, region: str | None = None) -> phonenumbers.PhoneNumber | None:
    try:
        return phonenumbers.parse(digits, region)
    except phonenumbers.NumberParseException:
        return None
