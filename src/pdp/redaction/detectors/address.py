"""Street addresses: a house number beside a word for a street, with the flat and town after."""

import re
from collections.abc import Iterator

from pdp.redaction.folding import Folded, latin
from pdp.redaction.model import Span

_NUMBER = r"\d{1,6}[a-z]?(?:[-/]\d{1,4}[a-z]?)?(?!\w)"
_WORD = r"[^\W\d_][\w'-]{0,24}+\.?"
_STREETS = (
    "street|st|avenue|ave|road|rd|boulevard|blvd|lane|ln|highway|hwy|parkway|pkwy|terrace|crescent"
)
# These street types are also ordinary words, so they count only in a capitalised name.
_AMBIGUOUS_STREETS = (
    "drive|dr|court|ct|place|pl|square|sq|way|circle|cir|close|trail|plaza|alley|row|loop|gardens"
    "|grove|hill|park|walk|mews|quay|pike|heights|ridge|crossing|broadway|str|wharf"
)
# Street types that come before the name, as in `rue Victor Hugo`.
_STREET_PREFIXES = (
    r"rue|avenue|avenida|avda\.?|av\.|boulevard|bd|chemin|allee|impasse|quai|calle|carrer|paseo"
    r"|plaza|rua|praca|travessa|(?-i:Via)|viale|piazza|corso|strada|ul\.|ulica|aleja|jalan|"
    + Folded(
        "(?:\u0432\u0443\u043b|\u0443\u043b|\u043f\u0440\u043e\u0441\u043f|\u043f\u0440\u043e\u0432)"
        "(?:\\.|\u0438\u0446\\w|\u0435\u043a\u0442|\u0443\u043b\u043e\u043a)",
        latin,
    ).text
)
# Street types that end the name, as in `Hauptstrasse`.
_STREET_SUFFIXES = (
    r"stra(?:ss|\u00df)e|str\.|gasse|weg|platz|allee|straat|laan|gracht|plein|gatan?|vagen|gade|vej"
    r"|veien|vegen|katu|kuja|ntie|utca|braut|vegur"
)
_NOT_A_NAME = (
    r"(?!(?:the|a|an|of|on|in|to|at|for|and|or|by|is|per|down|up|from|with|my|your|this|that"
    r"|miles?|km|minutes?|hours?|days?|years?|blocks?|people|am|pm)\b)"
)
_CAPITALISED = r"(?-i:[A-Z][\w'-]{0,24}+\.?|\d{1,3}(?:st|nd|rd|th))"
_LINK = r"(?:(?:de|del|della|dei|di|du|des|da|do|dos|das|la|le|los|las) |[dl]')"
_TITLE = rf"{_LINK}{{0,2}}(?-i:(?![a-z])){_WORD}(?: {_LINK}{{0,2}}(?-i:(?![a-z])){_WORD}){{0,3}}"

_STREET = re.compile(
    rf"(?<![\w'])(?:(?=\d)(?<![.:$]){_NUMBER},? (?:"
    rf"(?:{_CAPITALISED} ){{1,4}}(?-i:(?=[A-Z]))(?:{_STREETS}|{_AMBIGUOUS_STREETS})\b"
    rf"|(?:{_NOT_A_NAME}(?:{_WORD}|\d{{1,3}}(?:st|nd|rd|th)) ){{1,3}}(?:{_STREETS})\b"
    rf"|(?:{_STREET_PREFIXES}) {_TITLE}|rue {_LINK}{{0,2}}{_WORD}|broadway\b"
    rf")|(?:{_STREET_PREFIXES}) {_TITLE},? {_NUMBER}"
    rf"|(?:{_CAPITALISED} (?=stra|str\.|allee|platz|weg|utca))?"
    rf"(?=[\w-]{{3,40}}+\.? \d)[\w-]{{0,30}}(?:{_STREET_SUFFIXES}) {_NUMBER}"
    rf"|{_CAPITALISED} (?:u\.|ut) {_NUMBER}"
    r"|(?:p\.? ?o\.? ?box|post ?box|postfach|postbus) \d{1,6}"
    r"|(?:psc|unit) \d{1,5},? box \d{1,5}|[adf]po,? a[aep] \d{5})",
    re.IGNORECASE,
)
_POSTCODE = r"(?:\d{4,6}(?:-\d{3,4})?|[A-Z]{1,2}\d[A-Z\d]? ?\d[A-Z]{2}|[A-Z]\d[A-Z] ?\d[A-Z]\d)\b"
_TOWN = r"[A-Z][^\W\d]{0,24}+(?:[ -][A-Z][^\W\d]{1,24}+){0,3}"
_GAP = r"\.?[,\s]{1,5}"
# What may follow the street: a compass direction, a flat, and a town with its postcode.
_AFTER_STREET = re.compile(
    r"(?: (?:[NS][EW]|[NSEW]|North|South|East|West)\b)?"
    rf"(?:{_GAP}(?i:(?:apt|apartment|suite|ste|unit|flat|floor|room)\.? ?#?|#)"
    r"(?:\d{1,5}[A-Za-z]?|[A-Z]\d{0,4})\b){0,2}"
    rf"(?:(?:{_GAP}{_TOWN}){{1,3}}{_GAP}{_POSTCODE}|{_GAP}{_POSTCODE} {_TOWN})?"
)
# Every address has a number, so `_STREET` runs only on the text around numbers.
_NEARBY_NUMBERS = re.compile(r"\d(?<!\w\d)\d{0,5}+(?!\d)(?:[^\d]{1,150}+\d{1,6}+(?!\d))*+")


def find(text: str, key: str) -> Iterator[Span]:
    for numbers in _NEARBY_NUMBERS.finditer(text):
        first, last = max(0, numbers.start() - 70), numbers.end() + 80
        for street in _STREET.finditer(text, first, last):
            rest = _AFTER_STREET.match(text, street.end())
            yield street.start(), rest.end() if rest else street.end()
