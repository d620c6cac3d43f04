"""Turns a key, in any spelling, into a label: the set of things that its value may be."""

import re
from collections.abc import Set
from functools import lru_cache

from pdp.redaction import vocabulary
from pdp.redaction.folding import CAPITALS
from pdp.redaction.vocabulary import IN_KEYS, SCHEMES, WORD
from pdp.redaction.vocabulary.phrases import lookup_form

Label = frozenset[str]
"""The meanings of the vocabulary, and those that this module adds."""
UNLABELLED: Label = frozenset()

NOT_PERSONAL = frozenset({"identifier", "other_number", "version", "nothing"})
GOVERNMENT_IDS = frozenset({"government_id", *SCHEMES})
SURE_SECRETS = frozenset({"password", "token"})
SECRETS = SURE_SECRETS | {"cookie", "unsure_password", "unsure_token"}
# A value must have the right form for these, so the key may go on, as `phone_verified` does.
_CHECKED = frozenset({"phone", "card", "card_code", "birth", "postcode"}) | GOVERNMENT_IDS
_PEOPLE = frozenset({"person", "person_section"})
_WHOSE = _PEOPLE | {"reachable"}
_OF_A_PERSON = frozenset({"personal", "phone", "birth", "person_name", "address", "us.ssn"}) | {
    "government_id"
}
_IN_CONTEXT = frozenset({"inherits", "name", "name_part", "town", "subject"})
_INHERITS = frozenset({"inherits"})
INHERITED = frozenset({"inherits", "inherits_secret"})
"""The label of a key such as `value`, which takes any meaning from its parent."""
BARE_NUMBER = frozenset({"bare_number"})
"""The label of a JSON number whose key says nothing."""

_FILLERS = vocabulary.words("filler")
_QUALIFIERS = vocabulary.words("qualifier")
_WORD_BREAK = re.compile(rf"(?=[{CAPITALS}])(?:(?<=[^\W\d_{CAPITALS}])|(?<=[A-Z])(?=.[a-z]{{2}}))")
_LONGEST_KEY = 80
# The names that programs give to fields recur in every request, and say nothing about a person.
_FIELD_NAME = re.compile(r"[A-Za-z_-]{0,40}")


class Labels(dict[str, Label]):
    """Each key's own label. One scan has one of these, because a key can be personal data."""

    def __missing__(self, key: str) -> Label:
        read = _cached_label if _FIELD_NAME.fullmatch(key) else _label_of
        self[key] = label = read(key[-_LONGEST_KEY:])
        return label


def _label_of(key: str) -> Label:
    words = key if key[1:].islower() or key.istitle() else _WORD_BREAK.sub(" ", key)
    # `PassWord` has a capital that breaks no word.
    return _label_of_words(words) or (_label_of_words(key) if words != key else UNLABELLED)


_cached_label = lru_cache(maxsize=4096)(_label_of)


def _label_of_words(key: str) -> Label:
    lower = lookup_form(key)
    found = IN_KEYS.find(lower, lower)
    cues = [cue.meanings for cue in found]
    # The words after the last cue.
    rest = WORD.findall(lower, found[-1].end if found else 0)
    if rest[-1:] == ["pass"]:
        return frozenset({"unsure_password"})
    if rest[-1:] == ["key"] and key.isupper() and (cues or len(rest) > 1):
        return frozenset({"unsure_token"})
    if not cues:
        if not rest or not _are_fillers(rest):
            return UNLABELLED
        return INHERITED if _QUALIFIERS.issuperset(rest) else _INHERITS

    # A role says whose value it is, on either side: `customer_phone`, `telefono_cliente`.
    others = [cue for cue in cues if not cue <= _WHOSE] or cues
    head, every = others[-1], UNLABELLED.union(*cues)
    if head & NOT_PERSONAL:
        # `uid` is also the name of a tax number.
        return head | (every & {"card"}) if _are_fillers(rest) else UNLABELLED
    label = every & _CHECKED
    if every & {"other_number", "thing"}:
        label -= {"government_id"} if head == {"government_id"} and "id" in lower else set()
    if not _are_fillers(rest):
        return label | {"inexact"} if label else UNLABELLED
    label |= head if _QUALIFIERS.issuperset(rest) else head - SECRETS
    if "birth" in label and (rest or found[0].start):
        label |= {"date_part"}
    if "thing" in every:
        return label - {"name", "person_name"}
    if "name" in label and every & _PEOPLE:
        return label | {"likely_name"}
    has_prefix = not _are_fillers(WORD.findall(lower, 0, found[0].start))
    # `last_name` is a phrase of its own, and `user_first` says nothing.
    return label - {"name", "name_part"} if has_prefix or len(others) > 1 else label


def _are_fillers(words: list[str]) -> bool:
    return all(word in _FILLERS or word in _QUALIFIERS for word in words)


def needs_context(own: Label) -> bool:
    """Whether such a key gets a meaning from the keys around it, or gives them one."""
    return not own.isdisjoint(_IN_CONTEXT)


def in_context(own: Label, parent: Label, neighbours: Set[str]) -> Label:
    """A value's label, given its key's, its parent's, and the labels of the keys beside it."""
    if "inherits" in own:
        parent |= {"date_part"} if "birth" in parent else UNLABELLED
        return parent if "inherits_secret" in own else parent - SECRETS
    if "name" in own:
        is_thing = "thing" in parent or "impersonal" in neighbours
        if "person" in parent or "likely_name" in parent:
            return own | {"likely_name"}
        if not is_thing and ("person_section" in parent or _OF_A_PERSON & neighbours):
            return own | {"likely_name"}
    elif "name_part" in own:
        if not parent.isdisjoint({"name", "person_name"}):
            return own | {"person_name"}
    elif "town" in own:
        # A town alone, as in a weather query, is not an address.
        if "address" in parent or "street" in neighbours or "address" in neighbours:
            return own | {"town_of_address"}
    elif "correspondent" in own and "subject" in neighbours:
        return own | {"person"}
    return own
