"""Whether something names a person. `user:1` is in "ask user:1." and is not in `user:10`.

There are two questions. `is_in` asks whether it may name them, which is enough to hold it or to
list it. `is_surely_in` asks whether it can be nobody and nothing else, which erasing needs: the
ids `will` and `25000` are also a word and an amount.
"""

import re
from collections.abc import Iterator, Mapping
from hashlib import sha256
from typing import Any

from sqlalchemy import ColumnElement, func, or_

from pdp.rights import encodings

# These hold our own words. Otherwise a person called "human" could erase everyone.
_VOCABULARY = frozenset(
    {
        "actor_type",
        "type",
        "roles",
        "role",
        "status",
        "kind",
        "change",
        "action",
        "format",
        "verdict",
    }
)
_CALLERS_OWN = frozenset({"args", "approved_args", "context", "attributes", "metadata"})
_IDS = ("actor_id", "owner_id", "request_id", "plugin")
# A shorter number is far more often a count, a year or a document than a person, so it counts
# only under a key, or as the id of a type, that speaks of people.
_MIN_DIGITS = 5
_PEOPLE = (
    "actor|owner|user|human|person|profile|subject|member|customer|patient|employee|caller"
    "|reviewer|author|sender|recipient"
)
_PERSON_KEY = re.compile(rf"{_PEOPLE}|account|^to$|^from$|_by$", re.IGNORECASE)
# `userId` holds a person, and `user_limit` does not.
_HOLDS_A_PERSON = re.compile(rf"(?:{_PEOPLE}|agent)(?:[_ -]?(?:id|name))?s?$|_by$", re.IGNORECASE)
_ADDRESSEES = ("to", "from", "cc", "bcc")
# One word, a number of up to eleven digits, or anything very short.
_COMMONPLACE = re.compile(r"[^\W\d_]+|[\d.,-]{1,11}|.{1,3}")
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+")


def key_digest(value: str) -> bytes:
    """How a counter names each text in its key: enough for an erasure to find it, and no more."""
    return sha256(value.encode()).digest()[:16]


class Person:
    def __init__(self, subject: str, *, is_distinctive: bool = False) -> None:
        """`is_distinctive` is an admin's word that a commonplace id means the person anywhere."""
        self.id = subject
        # Joined to more of a name, as in jo.ann@example.com, it is someone else's. An id with a
        # structure of its own is the same id after `mailto:` or before `:inbox`.
        joins = "[-.@+]" if re.search(r"\w[:@]\w", subject) else "[-.@:+]"
        whole = rf"(?<!\w)(?<!\w{joins}){re.escape(subject)}(?!\w|{joins}\w)"
        self._is_email = bool(_EMAIL.fullmatch(subject))
        self._is_short_number = subject.isdigit() and len(subject) < _MIN_DIGITS
        self._is_commonplace = self._is_short_number or (
            not is_distinctive and bool(_COMMONPLACE.fullmatch(subject))
        )
        self._may_be = re.compile(whole, re.IGNORECASE)
        if self._is_commonplace:
            self._must_be = re.compile(rf"(?i:{_PEOPLE})s?/{whole}")
        else:
            # Other ids can differ in their case alone and be two people's.
            self._must_be = self._may_be if self._is_email else re.compile(whole)

    def may_be_in(self, *columns: ColumnElement[Any]) -> ColumnElement[bool]:
        """A quick first sieve, for text or stored JSON. `is_in` has the last word."""
        outline, pattern = encodings.outline(self.id), encodings.prefilter(self.id)
        # The first test is several times quicker than the second, and rules out most rows.
        return or_(
            *(
                func.lower(column.collate("C")).like(outline) & column.regexp_match(pattern, "i")
                for column in columns
            )
        )

    def is_id_in(self, column: ColumnElement[Any]) -> ColumnElement[bool]:
        """For a column of ids. An email address is the same in any case."""
        is_alike = func.lower(column) == self.id.lower()
        return (column == self.id) | is_alike if self._is_email else column == self.id

    def is_in(self, value: Any) -> bool:
        for text, under in _texts(value):
            if self._is_short_number:
                if text == self.id and (under is None or _PERSON_KEY.search(under)):
                    return True
            elif any(map(self._may_be.search, encodings.readings(text))):
                return True
        return False

    def is_surely_in(self, value: Any) -> bool:
        for text, under in _texts(value):
            if text == self.id and (under is None or self._is_a_person_under(under)):
                return True
            if any(map(self._must_be.search, encodings.readings(text))):
                return True
        return False

    def _is_a_person_under(self, key: str) -> bool:
        is_addressee = key.lower() in _ADDRESSEES and not self.id.isdigit()
        return is_addressee or bool(_HOLDS_A_PERSON.search(key))

    def is_in_event(self, event: Mapping[str, Any]) -> bool:
        return self.is_in(erasable_part(event))


def erasable_part(event: Mapping[str, Any]) -> dict[str, Any]:
    part = {name: event[name] for name in (*_IDS, "args", "context", "details")}
    part["resource"] = {"type": event["resource_type"], "id": event["resource_id"]}
    if event["event_type"].startswith("reported."):
        part["metadata"] = part.pop("details")
    return part


def _texts(
    value: Any, under: str | None = None, *, is_callers_own: bool = False
) -> Iterator[tuple[str, str | None]]:
    """Each text that could be an id, with the key or type that it stands under, if any."""
    if isinstance(value, list):
        for item in value:
            yield from _texts(item, under, is_callers_own=is_callers_own)
    elif isinstance(value, dict):
        for key, item in value.items():
            if is_callers_own:
                yield key, ""
            elif key in _VOCABULARY:
                continue
            name = str(value.get("type") or under or key) if key == "id" else key
            yield from _texts(item, name, is_callers_own=is_callers_own or key in _CALLERS_OWN)
    elif isinstance(value, str):
        yield value, under
    elif is_callers_own and type(value) is int:
        yield str(value), under
