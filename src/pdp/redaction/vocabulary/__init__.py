"""The words that detectors know, from the data files in this folder.

`languages/en.toml` explains the lists, and `ids.toml` the numbers that have a check. A cue is a
word or phrase that says what a value is, such as "date of birth". Its meaning is the name of its
list, such as `birth`, or the name of a python-stdnum module, such as `pl.pesel`.
"""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from pdp.redaction.vocabulary.phrases import WORD, Cue, Phrases, lookup_form

__all__ = ["WORD", "Cue"]

_FOLDER = files(__name__)
LANGUAGES: dict[str, dict[str, Any]] = {
    file.name.removesuffix(".toml"): tomllib.loads(file.read_text("utf-8"))
    for file in sorted((_FOLDER / "languages").iterdir(), key=lambda file: file.name)
    if file.name.endswith(".toml")
}
SCHEMES: dict[str, dict[str, Any]] = tomllib.loads((_FOLDER / "ids.toml").read_text("utf-8"))

_ANYWHERE = (
    *("phone", "card", "card_code", "password", "pin", "token", "cookie", "birth", "government_id"),
    *("address", "postcode", "identifier", "other_number", "version", "nothing", "session"),
)
_ONLY_IN_TEXT = (
    *("secret_parameter", "credential_syntax", "calling", "messaging", "title", "greeting"),
    *("farewell", "introduction", "street_after", "street_after_capitals", "street_after_rare"),
    *("street_before", "street_between", "post_box"),
)
_ONLY_IN_KEYS = (
    *("person_name", "name", "person", "person_section", "personal", "correspondent", "subject"),
    *("thing", "impersonal", "name_part", "street", "town", "reachable", "opaque"),
)


def _phrases(lists: tuple[str, ...], *, minds_capitals: bool) -> Phrases:
    entries = [
        (entry, meaning)
        for language in LANGUAGES.values()
        for meaning in lists
        for entry in language.get(meaning, ())
    ]
    entries += [(entry, module) for module, scheme in SCHEMES.items() for entry in scheme["names"]]
    return Phrases(entries, minds_capitals=minds_capitals)


IN_TEXT = _phrases(_ANYWHERE + _ONLY_IN_TEXT, minds_capitals=True)
IN_KEYS = _phrases(_ANYWHERE + _ONLY_IN_KEYS, minds_capitals=False)


def words(*lists: str) -> frozenset[str]:
    """The plain words of these lists, in all languages."""
    return frozenset().union(*(_words_in(code, name) for code in LANGUAGES for name in lists))


@cache
def _words_in(code: str, name: str) -> frozenset[str]:
    return frozenset(map(lookup_form, LANGUAGES[code].get(name, ())))


def languages_of(lower: str) -> list[str]:
    """The languages of which the text has the most common words, if it has at least two."""
    common = _common()
    counts: dict[str, int] = {}
    for word in common.keys() & lower.replace(",", " ").split():
        for code in common[word]:
            counts[code] = counts.get(code, 0) + 1
    most = max([2, *counts.values()])
    return [code for code, count in counts.items() if count == most]


@cache
def _common() -> dict[str, list[str]]:
    """The languages in which each common word is one."""
    codes: dict[str, list[str]] = {}
    for code in LANGUAGES:
        for word in _words_in(code, "common"):
            codes.setdefault(word, []).append(code)
    return codes
