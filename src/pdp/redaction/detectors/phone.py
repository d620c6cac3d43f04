"""Phone numbers. A country code is evidence enough, but a national number needs more."""

import re
from collections.abc import Iterable, Iterator

import phonenumbers
from phonenumbers import PhoneNumber, PhoneNumberType

from pdp.redaction import vocabulary
from pdp.redaction.candidates import LONG_NUMBER, Candidates
from pdp.redaction.detectors.identifiers import in_hash, is_joined, stands_alone
from pdp.redaction.model import Span
from pdp.redaction.structure.labels import GOVERNMENT_IDS, NOT_PERSONAL
from pdp.redaction.vocabulary import LANGUAGES, Cue

_RUN = re.compile(r"[+(\d](?:[\d()]|(?<=[\d)+])(?: ?[-./] ?|  ?)(?=[(\d])|(?<=\()\+){6,}+")
_NORTH_AMERICAN = re.compile(
    r"(?<![\d(])(?<!\d[-.])(?:(?:\+|00)?1[-. ]?)?(?:\(\d{3}\)[-. ]?|\d{3}[-. ])\d{3}[-. ]\d{4}"
    r"(?![-.]?\d)"
)
_EXTENSION = re.compile(r",? ?(?:x|ext\.?|extension) ?\d{1,6}(?!\d)", re.IGNORECASE)
_GROUP = re.compile(r"\d+")
_PIECE = re.compile(r"(?:\(\d+\) )?\S{7,}")
# A year in brackets is followed by pages, as in `(2009) 764-774`.
_AREA_IN_BRACKETS = re.compile(
    r"\((?!(?:19|20)\d\d\))\d{2,5}\) ?\d{3,5}[-. ]\d{2,4}(?:[-. ]\d{2,4})?"
)
_MOST_DIGITS = 15
_YEAR, _DAY = r"(?:19|20)\d\d", r"[0-3]?\d"
# Dates, ranges of years or times, amounts, IP addresses, ZIP codes and social security numbers.
_NOT_A_PHONE = re.compile(
    rf"\(?(?:{_YEAR}([-./]){_DAY}\1{_DAY}|{_DAY}([-./]){_DAY}\2(?:{_YEAR}|\d\d(?= |$)))(?![-./]?\d)"
    rf"|\(?{_YEAR} ?[-/] ?{_YEAR}\)?$|\d+\.\d{{1,2}}$|\d{{1,2}}\.\d+$"
    rf"|\d{{1,3}}(?:\.\d{{1,3}}){{3}}$"
    r"|\d{1,3}(?:[ .]000)+$|\d{5}-\d{4}$|\d{3}-\d\d-\d{4}$|\d\d?\.\d\d ?- ?\d\d?\.\d\d$"
)
# Read at a run's start: the rest of a time or an amount, such as the `01.551` of `00:00:01.551`.
_REST_OF_A_NUMBER = re.compile(r"(?:(?<=\d:)\d\d(?:\.\d+)?|(?<=\d,)\d{2,3})(?: +|$)")
# National numbers are written in groups of two or more digits, without a mix of dots and spaces.
_NATIONAL_LAYOUT = re.compile(r"\(?\d{2,5}\)?(?:(?:\.\d{2,4})+|(?:(?: ?[-/] ?| )?\d{2,8}+)+)")
_TIMESTAMP = re.compile(r"1[4-9]\d{8}(?:\d{3})?|(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?")
_CHAT_LINK = re.compile(r"(?<=wa\.me/)|(?<=t\.me/)")
_AFTER_AMOUNT = re.compile(r":\d|,\d\d(?!\d)| ?[%$€£]| ?([^\W\d_]{2,12}+)")
_LEADS_ELSEWHERE = re.compile(r",| (?:to|on|at) ")
_MORE_PHONES = re.compile(r":? ?(?:[\d ()+-]{7,20}+[,;/] ?)++")
_UNITS = vocabulary.words("unit")
_OTHER_NUMBERS = NOT_PERSONAL | GOVERNMENT_IDS | {"card", "birth", "postcode", "pin", "password"}
_PHONE_CUES = frozenset({"phone", "calling", "messaging"})
# Countries whose national numbers start with 0. Together, their numbering plans cover most other
# such countries.
_REGIONS = ("GB", "FR", "DE", "AU", "UA", "IN", "JP")
_POSSIBLE = phonenumbers.ValidationResult.IS_POSSIBLE
_COUNTRY_CODES = frozenset(map(str, phonenumbers.supported_calling_codes()))
_EXPECTED_CODES = frozenset(
    phonenumbers.country_code_for_region(region)
    for language in LANGUAGES.values()
    for region in language.get("regions", ())
)

NEEDS = frozenset({LONG_NUMBER})


def find(found: Candidates) -> Iterator[Span]:
    text = found.text
    for first, last in found.long_numbers:
        if last - first > _MOST_DIGITS + 3 and text[first:last].isdigit():
            continue
        for run in _RUN.finditer(text, max(0, first - 2), last + 1):
            for start, end in _numbers(found, *run.span()):
                extension = _EXTENSION.match(text, end)
                yield start, extension.end() if extension else end


def _numbers(found: Candidates, start: int, end: int) -> Iterator[Span]:
    text = found.text
    if (rest := _REST_OF_A_NUMBER.match(text, start, end)) and found.bounds_at(start)[0] < start:
        start = rest.end()
    start, end = _trimmed(text, start, end)
    for match in _NORTH_AMERICAN.finditer(text, start, end):
        if _is_north_american(found, match, is_whole_run=match.span() == (start, end)):
            yield match.span()
            if match.span() == (start, end):
                return
    if international := _international_end(found, start, end):
        yield start, international
        if international == end:
            return
    if _is_national(found, start, end):
        # Digits that follow a complete international number are not part of it.
        if not international:
            yield start, end
    elif end - start > 16 and " " in text[start:end]:
        for piece in _PIECE.finditer(text, international or start, end):
            if _is_national(found, *piece.span()):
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


def _is_north_american(found: Candidates, match: re.Match[str], *, is_whole_run: bool) -> bool:
    start, end = match.span()
    cue = _phone_cue(found, start)
    if cue and not _GROUP.search(found.text, cue.end, start) and "messaging" not in cue.meanings:
        return True
    if match[0][0] in "+(":
        return True
    if _is_another_number(found, start):
        return False
    if match[0].replace(" ", "").isdigit() and not cue:
        # Three numbers in a row of a table have this layout too.
        return is_whole_run and _is_valid(match[0], ["US"])
    return not is_joined(found.text, start, end)


def _international_end(found: Candidates, start: int, end: int) -> int | None:
    """Returns the end of the longest number with a country code that begins at `start`, if any."""
    text = found.text
    plus = text.startswith(("+", "(+"), start)
    if not plus and not text.startswith(("00", "011"), start):
        return None
    if _NOT_A_PHONE.match(text[start + plus : min(end, start + 40)].lstrip()):
        return None
    if plus and text[start - 1 : start].isalnum() and text[start - 1].isascii():
        # A sum or base64, unless it is `tel+48…`.
        if "phone" not in found.introduced_as(start):
            return None
    elif not plus and not found.introduced_as(start).isdisjoint(_OTHER_NUMBERS):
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
            if _is_possible(digits):
                return last
        elif last == end and not in_hash(text, start, last) and not is_joined(text, start, last):
            number = "+" + digits.removeprefix("011").removeprefix("00")
            return last if _is_valid(number, [None]) else None
    return None


def _is_national(found: Candidates, start: int, end: int) -> bool:
    if end - start > 30:
        return False
    text = found.text
    written = text[start:end]
    groups = _GROUP.findall(written)
    digits = "".join(groups)
    if not 7 <= len(digits) <= _MOST_DIGITS:
        return False
    said = found.introduced_as(start)
    is_field = bool(said) and found.field_at(start)[:2] == (start, end)
    if "phone" in said and is_field and "inexact" not in said:
        return True
    if _NOT_A_PHONE.match(written) or _is_amount(found, start, end) or in_hash(text, start, end):
        return False
    if "phone" in said or _CHAT_LINK.match(text, start):
        return "inexact" not in said or not _TIMESTAMP.fullmatch(written)
    if "reachable" in said and is_field and len(digits) > 8 and not _TIMESTAMP.fullmatch(written):
        return True
    if "bare_number" in said or _is_another_number(found, start) or is_joined(text, start, end):
        return False
    if not found.said_after(end).isdisjoint({"phone", "messaging"}) and len(groups) > 1:
        return True
    if cue := _phone_cue(found, start):
        is_listed = "phone" in cue.meanings and _MORE_PHONES.fullmatch(text, cue.end, start)
        if len(groups) > 1 or is_listed:
            return not _is_decimal(written)
        if _TIMESTAMP.fullmatch(written) or written.endswith("0000"):
            return False
        if "calling" in said or (len(digits) > 8 and "messaging" not in cue.meanings):
            return stands_alone(text, start, end)
        if len(digits) == 10 and digits[0] > "1" and stands_alone(text, start, end):
            return True
    return _needs_no_cue(found, start, end, groups)


def _phone_cue(found: Candidates, start: int) -> Cue | None:
    """The cue for a phone before this offset, unless a nearer one claims the number."""
    for cue in found.said_before(start):
        if not cue.meanings.isdisjoint(_PHONE_CUES):
            return cue
        if _names_another_number(found, cue, start):
            return None
    return None


def _is_another_number(found: Candidates, start: int) -> bool:
    if found.introduced_as(start).isdisjoint(_OTHER_NUMBERS):
        return False
    return _names_another_number(found, next(found.said_before(start)), start)


def _names_another_number(found: Candidates, cue: Cue, start: int) -> bool:
    """True for "order no. …", and not for "send news of my order to …"."""
    if cue.meanings.isdisjoint(_OTHER_NUMBERS) or not found.are_adjacent(cue.end, start):
        return False
    if "other_number" not in cue.meanings or "identifier" in cue.meanings:
        return True
    if _LEADS_ELSEWHERE.search(found.lower, cue.end, start):
        return False
    # "The phone on my account is …" has a phone.
    is_subject = " is" in found.lower[cue.end : start]
    return not (is_subject and any("phone" in other.meanings for other in found.said_before(start)))


def _needs_no_cue(found: Candidates, start: int, end: int, groups: list[str]) -> bool:
    """Whether the number's layout and its country's numbering plan are evidence enough."""
    text, digits = found.text, "".join(groups)
    written = text[start:end]
    if _AREA_IN_BRACKETS.fullmatch(written):
        return True
    if written[0] == "+":
        return len(groups) > 1 and len(digits) >= 10 and not _is_decimal(written)
    if not 9 <= len(digits) <= 13 or len(set(digits)) < 3 or _is_claimed(found, start):
        return False
    if len(groups) == 1:
        if not stands_alone(text, start, end) or digits.endswith("0000") or len(digits) < 10:
            return False
        if digits[0] == "0":
            return digits[1] != "0" and _is_mobile(digits, _REGIONS)
        return len(digits) > 10 and _is_mobile(f"+{digits}", [None])
    if not _NATIONAL_LAYOUT.fullmatch(written):
        return False
    if digits[0] == "0":
        return len(digits) <= 12 and _is_valid(digits, _REGIONS)
    codes = found.languages_at(start)
    regions = [r for code in codes if code != "en" for r in LANGUAGES[code].get("regions", ())]
    return _is_mobile(digits, regions) or (len(digits) > 10 and _is_mobile(f"+{digits}", [None]))


def _is_claimed(found: Candidates, start: int) -> bool:
    """Whether a word such as "invoice" comes shortly before, with no other number between."""
    for cue in found.said_before(start):
        if not cue.meanings.isdisjoint(_OTHER_NUMBERS):
            return start - cue.end < 32 and not _GROUP.search(found.text, cue.end, start)
    return False


def _is_amount(found: Candidates, start: int, end: int) -> bool:
    after = _AFTER_AMOUNT.match(found.lower, end)
    if after and (after[1] is None or (after[1] in _UNITS and found.text[start] != "0")):
        return True
    return found.text[start - 1 : start] in ("$", "€", "£")


def _is_decimal(written: str) -> bool:
    """Whether it has fractions, as `0.25 0.75` and `52.2297 21.0122` do."""
    return "." in written and (" " in written or (written.count(".") == 1 and len(written) > 9))


def _is_possible(digits: str) -> bool:
    """Whether a number has a length that its country uses. Its digits start with the country's."""
    code = next((digits[:n] for n in (1, 2, 3) if digits[:n] in _COUNTRY_CODES), None)
    if code is None:
        return False
    # `parse` is slow, and only needed for a leading 0 or a trunk prefix: `+44 (0)20 …`.
    if (rest := digits[len(code) :])[0] != "0" and _has_possible_length(
        PhoneNumber(int(code), int(rest))
    ):
        return True
    number = _parsed(f"+{digits}")
    return number is not None and _has_possible_length(number)


def _has_possible_length(number: PhoneNumber) -> bool:
    return phonenumbers.is_possible_number_with_reason(number) == _POSSIBLE


def _is_valid(written: str, regions: Iterable[str | None]) -> bool:
    numbers = (_parsed(written, region) for region in regions)
    return any(number and phonenumbers.is_valid_number(number) for number in numbers)


def _is_mobile(written: str, regions: Iterable[str | None]) -> bool:
    return any(
        number
        and number.country_code in _EXPECTED_CODES
        and phonenumbers.number_type(number) == PhoneNumberType.MOBILE
        for number in (_parsed(written, region) for region in regions)
    )


def _parsed(digits: str, region: str | None = None) -> PhoneNumber | None:
    try:
        return phonenumbers.parse(digits, region)
    except phonenumbers.NumberParseException:
        return None
