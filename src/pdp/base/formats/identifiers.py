"""Tells when two ids may name one person.

An identity provider says `ann@example.org` where an application says `Ann@Example.org`. Compare
with this module where being the same person forbids something, such as reviewing one's own request.
Where being the same person grants something, compare exactly.
"""

import re
import unicodedata
from urllib.parse import unquote

_TYPE_PREFIX = re.compile(r"^(?:(?:user|human|mailto):)+")
_UNSEEN = ("Cc", "Cf")


def person_key(person_id: str) -> str:
    """Normalises an id, so that different spellings of it compare equal.

    It ignores letter case, Unicode form, percent-encoding, invisible characters, spaces at either
    end, and a prefix that only says "this is a person", as in `user:ann`.
    """
    text = unicodedata.normalize("NFKC", unquote(person_id)).casefold()
    seen = "".join(c for c in text if unicodedata.category(c) not in _UNSEEN)
    key = unicodedata.normalize("NFKC", seen).strip()
    return _TYPE_PREFIX.sub("", key) or key


def same_person(one: str, other: str) -> bool:
    return person_key(one) == person_key(other)
