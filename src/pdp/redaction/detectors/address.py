"""Street addresses: a house number beside a word for a street, with the flat and town around it."""

import re
from collections.abc import Iterator
from itertools import groupby

from pdp.redaction import vocabulary
from pdp.redaction.candidates import HOUSE, Candidates
from pdp.redaction.folding import CAPITALS, as_latin
from pdp.redaction.model import Span
from pdp.redaction.structure.fields import Field
from pdp.redaction.structure.labels import NOT_PERSONAL
from pdp.redaction.vocabulary import WORD, Cue


def _any_of(*lists: str) -> str:
    """An expression for these words, in any letter case, in a text with look-alikes replaced."""
    spellings = {
        as_latin(form) for w in vocabulary.words(*lists) for form in (w, w.title(), w.upper())
    }
    # Grouped by first letter, so that `re` need not try every word at every place.
    groups = groupby(sorted(spellings, reverse=True), key=lambda word: word[0])
    rests = {first: "|".join(re.escape(word[1:]) for word in group) for first, group in groups}
    return "(?:" + "|".join(f"{re.escape(first)}(?:{rest})" for first, rest in rests.items()) + ")"


_LETTER = r"[^\W\d_]"
_NUMBER = (
    rf"\d{{1,6}}(?:-I{{2,3}}|-?{_LETTER})?(?:[-/]\d{{1,4}}{_LETTER}?)?"
    r"(?![\w%]|[.,:]\d{1,2}(?![\w ]))"
)
_HOUSE = rf"(?=\d)(?<![\w'.:$/-]){_NUMBER},? "
_ORDINAL = r"\d{1,3}(?:st|nd|rd|th)"
_CAPITALISED = rf"(?:[{CAPITALS}][\w'-]{{0,24}}+\.?|{_ORDINAL})"
_ANY_WORD = rf"(?:{_LETTER}[\w'-]{{0,24}}+\.?|{_ORDINAL})"
_LINK = rf"(?:{_any_of('particle')} |[dlDL]')"
# A street's name may open with a number, as in `ul. 3 Maja`.
_TITLE = (
    rf"(?:\d\d?(?:-?{_LETTER}{{1,2}})? |{_LETTER}{{2,4}}\. ?)?{_LINK}{{0,2}}{_CAPITALISED}"
    rf"(?:(?: |(?<=\.)){_LINK}{{0,2}}{_CAPITALISED}){{0,3}}"
)
_DWELLING = rf"(?:{_any_of('dwelling')}\.? ?#?|# ?|[Nn][o°]\.? ?|№ ?)"
# In Spain and Portugal, `3º B` is a floor and a door.
_FLAT = rf"(?:{_DWELLING}(?:{_NUMBER}|(?<= )[A-Z]\d{{0,4}}\b)|\d\d?\.?[o°](?: ?[A-Z]\b|(?!\w)))"

# These end at a cue.
_NUMBER_AND_NAME = re.compile(rf"{_HOUSE}(?:{_CAPITALISED} ){{1,4}}\Z")
_NUMBER_AND_WORDS = re.compile(rf"{_HOUSE}((?:{_ANY_WORD} ){{1,3}})\Z")
_NUMBER_BEFORE = re.compile(rf"{_HOUSE}(?:(?:bis|ter),? )?\Z")
_NAME_BEFORE = re.compile(rf"(?<![\w'-])(?:{_CAPITALISED} |[{CAPITALS}][\w-]{{0,40}}-)\Z")
_WORDS_BEFORE = re.compile(rf"(?<![\w'-])(?:{_CAPITALISED} ){{1,2}}\Z")
_FLAT_BEFORE = re.compile(rf"(?<!\w)(?:{_FLAT},?\s){{1,2}}\Z")
_FLAT_END = re.compile(r"(?:\d\w?| [A-Z]),?\s\Z")
_LOOK_BACK = 90
# These start at the end of a cue.
_NAME_AND_NUMBER = re.compile(rf"(?:[./] ?| ){_TITLE},? {_DWELLING}?{_NUMBER}")
_NAME_AFTER = re.compile(rf"\.? {_TITLE}")
_SMALL_NAME_AFTER = re.compile(rf" {_LINK}{{0,2}}{_ANY_WORD}")
_SMALL_NAME_AND_NUMBER = re.compile(
    rf"\. ?(?:{_LETTER}{{3,24}}+ ){{0,2}}{_LETTER}{{3,24}}+,? {_NUMBER}"
)
_NUMBER_AFTER = re.compile(rf"\.?,? {_DWELLING}?{_NUMBER}")
_BOX = re.compile(r"\.? ?#?\d{1,6}(?:,? [Bb](?:ox|OX) \d{1,5})?\b|,? [Aa][AEPaep] \d{5}")
_UNIT_AND_BOX = re.compile(r"(?i:unit \d{1,5},? box \d{1,5}\s+)\Z")
_INTRODUCED = re.compile(rf"{_NUMBER},? {_TITLE}|{_TITLE},? {_NUMBER}")

_POSTCODE = (
    r"(?:\d{4} ?[A-Z]{2}\b|\d{4,6}(?:-\d{3,4})?|\d\d-\d{3}|\d{3} \d\d"
    r"|[A-Z]{1,2}\d[A-Z\d]? ?\d[A-Z]{2}|[A-Z]\d[A-Z] ?\d[A-Z]\d)\b"
)
_TOWN = (
    rf"(?:{_LETTER}{{1,3}}\. ?)?[{CAPITALS}]{_LETTER}{{0,24}}+"
    rf"(?:[ -][{CAPITALS}]{_LETTER}{{1,24}}+){{0,3}}"
)
_GAP = r"\.?[,\s]{1,5}+"
# What may follow the street: a compass direction, a flat, and a town with its postcode.
_AFTER_STREET = re.compile(
    r"(?: (?:[NS][EW]|[NSEW]|North|South|East|West)\b)?"
    rf"(?P<rest>(?:{_GAP}{_FLAT}){{0,3}}(?:(?=\D{{1,150}}+\d)"
    rf"(?:(?:{_GAP}{_TOWN}){{1,3}}{_GAP}{_POSTCODE}|{_GAP}{_POSTCODE} {_TOWN}))?)"
)
_WHOLE_POSTCODE = re.compile(rf"(?i:{_POSTCODE}|\d{{3}}-\d{{4}}|[a-z]\d[\dw] ?[a-z\d]{{4}})")
_NEAR_POSTCODE = re.compile(rf"(?<![\w.-]){_POSTCODE}(?![.-]\w)")
# Words and numbers, and none of the signs of a URL, an email address or a range of cells.
_PLAIN_VALUE = re.compile(r"[^@:=<>{}\[\]$\\_|]{2,200}")
_SMALL_WORD = re.compile(r" [a-z]{4}")
_DIGIT = re.compile(r"\d")
_CAPITAL_OR_DIGIT = re.compile(rf"[\d{CAPITALS}]")
_NUMBER_WORD = re.compile(rf"(?<![\w.-]){_NUMBER}")

_NOT_A_STREET = vocabulary.words("unit") | {
    *("the", "a", "an", "of", "on", "in", "to", "at", "for", "and", "or", "by", "is", "per"),
    *("down", "up", "from", "with", "my", "your", "this", "that", "am", "pm", "mile", "minute"),
    *("hour", "day", "year", "block"),
}
_NOT_A_NAME = _NOT_A_STREET | vocabulary.words("common", "not_name")
_NOT_BEFORE_A_HOUSE = _NOT_A_NAME | vocabulary.words("month")
_WITH_SIGN = {w[:-1]: w[-1] for w in vocabulary.words("street_before") if w[-1] in "./"}
_TYPES_BETWEEN = {w.lstrip("*").replace("ß", "ss") for w in vocabulary.words("street_between")}
_TYPES_LAST = frozenset({"street_after", "street_after_capitals", "street_after_rare"})
_CUES = _TYPES_LAST | {"street_before", "street_between", "post_box", "address", "postcode"}
_KEYS = frozenset({"address", "street", "town_of_address", "postcode"})

NEEDS = _CUES | _KEYS | {HOUSE}


def find(found: Candidates) -> Iterator[Span]:
    for field in found.fields_of(_KEYS):
        if _is_address_field(found, field):
            yield field.start, field.end
    if not found.numbers:
        return
    done = 0
    for cue in found.cues_of(_CUES):
        if cue.end < done:
            continue
        floor, limit = found.bounds_at(cue.start)
        if street := _street(found, cue, max(floor, cue.start - _LOOK_BACK), limit):
            start, done = _with_flat_and_town(found.text, *street, floor, limit)
            yield start, done
        elif "postcode" in cue.meanings:
            code = _NEAR_POSTCODE.search(found.text, cue.end, min(limit, cue.end + 30))
            if code and found.are_adjacent(cue.end, code.start()):
                yield code.span()
    for start, end in found.houses:
        yield from _before_postcode(found, start, end)


def _before_postcode(found: Candidates, start: int, end: int) -> Iterator[Span]:
    """`Am Markt 3, 20095 Hamburg`, where no word means a street."""
    floor, limit = found.bounds_at(start)
    street = _WORDS_BEFORE.search(found.text, max(floor, start - 50), start)
    house = _NUMBER_WORD.match(found.text, start, limit)
    rest = house and _AFTER_STREET.match(found.text, house.end(), limit)
    if not (street and rest and rest["rest"]):
        return
    # "Sprint 14, 12000 Users migrated" has a round count, and goes on as a sentence.
    if "000 " in rest["rest"] or _SMALL_WORD.match(found.text, rest.end()):
        return
    if found.said_after(found.text.index(" ", end + 3)) & NOT_PERSONAL:
        return
    is_name = _NOT_BEFORE_A_HOUSE.isdisjoint(WORD.findall(found.lower, *street.span())[-1:])
    if is_name and found.introduced_as(start).isdisjoint(NOT_PERSONAL):
        yield street.start(), rest.end()


def _is_address_field(found: Candidates, field: Field) -> bool:
    value, label = found.text[field.start : min(field.end, field.start + 201)], field.label
    if "postcode" in label:
        return _WHOLE_POSTCODE.fullmatch(value) is not None
    if not _PLAIN_VALUE.fullmatch(value):
        return False
    words = WORD.findall(found.lower, field.start, field.end)
    has_number = _NUMBER_WORD.search(value) is not None
    if field.is_open and ("(" in value or not (has_number or value[0].isupper())):
        return False
    if "address" not in label:
        return has_number or not (_NOT_A_NAME.issuperset(words) or _NOT_A_NAME & set(words[:1]))
    # An `address` may also be a host's or a wallet's.
    return has_number and " " in value and any(len(word) > 2 for word in words) and len(words) < 20


def _street(found: Candidates, cue: Cue, floor: int, limit: int) -> Span | None:
    text, meanings = found.text, cue.meanings
    # Searching from the first digit is quicker, and a type that comes last needs one before it.
    digit = _DIGIT.search(text, floor, min(limit, cue.end + _LOOK_BACK))
    if not digit:
        return None
    span = None
    if "post_box" in meanings and (box := _BOX.match(text, cue.end, limit)):
        unit = _UNIT_AND_BOX.search(text, floor, cue.start)
        span = unit.start() if unit else cue.start, box.end()
    if not span and "street_before" in meanings:
        span = _type_first(found, cue, digit.start(), limit)
    if not span and "street_between" in meanings:
        span = _type_between(found, cue, floor, limit)
    may_be_last = digit.start() < cue.start and not _TYPES_LAST.isdisjoint(meanings)
    if may_be_last and (last := _type_last(found, cue, digit.start(), limit)):
        # A word such as "Plaza" may come first or last, so both readings may fit.
        span = last[0], span[1] if span else last[1]
    if not span and "address" in meanings:
        opening = _CAPITAL_OR_DIGIT.search(text, cue.end, min(limit, cue.end + 30))
        street = opening and _INTRODUCED.match(text, opening.start(), limit)
        if street and found.are_adjacent(cue.end, street.start()):
            rest = _AFTER_STREET.match(text, street.end(), limit)
            span = street.span() if rest and rest["rest"] else None
    return span


def _type_first(found: Candidates, cue: Cue, floor: int, limit: int) -> Span | None:
    """`12 rue de Rivoli`, or `Via Roma 12`."""
    text = found.text
    sign = _WITH_SIGN.get(found.lower[cue.start : cue.end], "")
    if not text.startswith(sign, cue.end) or found.lower.endswith(" et al", 0, cue.end):
        return None
    number = _NUMBER_BEFORE.search(text, floor, cue.start)
    name = _NAME_AND_NUMBER.match(text, cue.end, limit)
    # After a house number and a name, a comma is followed by the postcode.
    if number and (not name or "," in name[0]):
        name = _NAME_AFTER.match(text, cue.end, limit)
        if not name and found.lower[cue.start : cue.end] == "rue":
            name = _SMALL_NAME_AFTER.match(text, cue.end, limit)
    if not name and not found.lower[cue.start : cue.end].isascii():
        name = _SMALL_NAME_AND_NUMBER.match(text, cue.end, limit)
    return (number.start() if number else cue.start, name.end()) if name else None


def _type_between(found: Candidates, cue: Cue, floor: int, limit: int) -> Span | None:
    """`Hauptstraße 12`, or `Berliner Straße 12`."""
    text = found.text
    number = _NUMBER_AFTER.match(text, cue.end, limit)
    if not number:
        return None
    is_compound = found.lower[cue.start : cue.end].replace("ß", "ss") not in _TYPES_BETWEEN
    name = _NAME_BEFORE.search(text, floor, cue.start)
    if name and (not is_compound or name[0].endswith("-")):
        is_word = found.lower[name.start() : cue.start - 1] in _NOT_A_NAME
        is_letter = cue.end - cue.start < 3 and text[cue.start].isupper()
        return None if is_word or is_letter else (name.start(), number.end())
    # In small letters, a short word such as `substr` only happens to end like a street.
    is_name = text[cue.start].isupper() or cue.end - cue.start > 8
    return (cue.start, number.end()) if is_compound and is_name else None


def _type_last(found: Candidates, cue: Cue, floor: int, limit: int) -> Span | None:
    """`12 Baker Street`."""
    text, meanings = found.text, cue.meanings
    if text.startswith(("_", "("), cue.end) or text[cue.end : cue.end + 1].isdigit():
        return None
    street = _NUMBER_AND_NAME.search(text, floor, cue.start)
    if street and text[cue.start].isupper():
        # "The 2023 Supreme Court" and "Top 10 Google Drive tips" have no house number.
        is_counted = found.lower.endswith(("the ", "top "), 0, street.start())
        if "street_after" in meanings or ("street_after_capitals" in meanings and not is_counted):
            return street.start(), cue.end
        rest = _AFTER_STREET.match(text, cue.end, limit)
        number = street[0].split()[0].rstrip(",")
        is_long = len(number) > 2 and not (len(number) == 4 and "1900" < number < "2100")
        is_placed = found.lower.endswith((" at ", " to ", " from "), 0, street.start())
        if (rest and rest["rest"]) or (is_long and is_placed):
            return street.start(), cue.end
    elif "street_after" in meanings:
        street = _NUMBER_AND_WORDS.search(text, floor, cue.start)
        if street and _NOT_A_STREET.isdisjoint(street[1].lower().split()):
            return street.start(), cue.end
    elif found.lower[cue.start : cue.end] == "broadway":
        number_only = _NUMBER_BEFORE.search(text, floor, cue.start)
        return (number_only.start(), cue.end) if number_only else None
    return None


def _with_flat_and_town(text: str, start: int, end: int, floor: int, limit: int) -> Span:
    floor = max(floor, start - 40)
    has_flat = _FLAT_END.search(text, max(floor, start - 4), start)
    flat = has_flat and _FLAT_BEFORE.search(text, floor, start)
    rest = _AFTER_STREET.match(text, end, limit)
    return flat.start() if flat else start, rest.end() if rest else end
