"""Finds mentions of a person's id. `user:1` is in "ask user:1." and is not in `user:10`.

There are two tests. `is_in` asks whether a value may name the person, which is enough for a legal
hold or a listing. `is_surely_in` asks whether the match can mean nobody and nothing else. Erasure
needs that, because the ids `will` and `25000` are also a word and an amount.
"""

import re
from collections.abc import Iterator, Mapping
from hashlib import sha256
from typing import Any

from sqlalchemy import ColumnElement, func, or_

from pdp.rights import encodings

# The values of these keys are the service's own words, and are not searched. Otherwise a person
# with the id "human" could erase everyone.
_VOCABULARY_KEYS = frozenset(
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
        "relation",
    }
)
# The caller chooses what is under these keys, so all of it is searched, even keys and integers.
_FREE_FORM_KEYS = frozenset({"args", "approved_args", "context", "attributes", "metadata"})
_IDS = ("actor_id", "owner_id", "request_id", "plugin")
# A number with fewer digits is far more often a count, a year or a document than a person. It
# counts only under a key such as `user`, or as the id of a resource with such a type.
_MIN_DIGITS = 5
_PERSON_WORDS = (
    "actor|owner|user|human|person|profile|subject|member|customer|patient|employee|caller"
    "|reviewer|author|sender|recipient"
)
_PERSON_KEY = re.compile(rf"{_PERSON_WORDS}|account|^to$|^from$|_by$", re.IGNORECASE)
# `userId` holds a person, and `user_limit` does not.
_HOLDS_A_PERSON = re.compile(
    rf"(?:{_PERSON_WORDS}|agent)(?:[_ -]?(?:id|name))?s?$|_by$", re.IGNORECASE
)
_ADDRESSEES = ("to", "from", "cc", "bcc")
# An id that could occur by coincidence: one word, a number of up to eleven digits, or anything very
# short.
_AMBIGUOUS_ID = re.compile(r"[^\W\d_]+|[\d.,-]{1,11}|.{1,3}")
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+")


def key_digest(value: str) -> bytes:
    """The digest that a rate limit's counter stores for each text in its key.

    It lets an erasure find a person's counters, which never store the id itself.
    """
    return sha256(value.encode()).digest()[:16]


class Person:
    """A person's id, with the tests for whether a value mentions it."""

    def __init__(self, subject: str, *, is_distinctive: bool = False) -> None:
        """With `is_distinctive`, an admin says that an id such as `will` is always the person."""
        self.id, self.is_distinctive = subject, is_distinctive
        # An id that is joined to more of a name is someone else's: `ann` is not in
        # jo.ann@example.com. But a colon does not join an id that has a structure of its own, such
        # as an email address, which is the same id after `mailto:` or before `:inbox`.
        joiners = "[-.@+]" if re.search(r"\w[:@]\w", subject) else "[-.@:+]"
        whole_word = rf"(?<!\w)(?<!\w{joiners}){re.escape(subject)}(?!\w|{joiners}\w)"
        self._is_email = bool(_EMAIL.fullmatch(subject))
        self._is_short_number = subject.isdigit() and len(subject) < _MIN_DIGITS
        self._is_ambiguous = self._is_short_number or (
            not is_distinctive and bool(_AMBIGUOUS_ID.fullmatch(subject))
        )
        self._possible_mention = re.compile(whole_word, re.IGNORECASE)
        if self._is_ambiguous:
            self._certain_mention = re.compile(rf"(?i:{_PERSON_WORDS})s?/{whole_word}")
        else:
            # Only an email address ignores case. Other ids that differ in case may be two people's.
            self._certain_mention = (
                self._possible_mention if self._is_email else re.compile(whole_word)
            )

    def may_be_in(self, *columns: ColumnElement[Any]) -> ColumnElement[bool]:
        """A quick SQL prefilter on text or stored JSON. Confirm each match with `is_in`."""
        like_pattern, regex = encodings.like_pattern(self.id), encodings.regex_pattern(self.id)
        # The first test is several times quicker than the second, and rules out most rows.
        return or_(
            *(
                func.lower(column.collate("C")).like(like_pattern) & column.regexp_match(regex, "i")
                for column in columns
            )
        )

    def is_id_in(self, column: ColumnElement[Any]) -> ColumnElement[bool]:
        """SQL for whether a column of ids has this one. An email address matches in any case."""
        is_alike = func.lower(column) == self.id.lower()
        return (column == self.id) | is_alike if self._is_email else column == self.id

    def is_in(self, value: Any) -> bool:
        for text, parent_key in _texts(value):
            if self._is_short_number:
                if text == self.id and (parent_key is None or _PERSON_KEY.search(parent_key)):
                    return True
            elif any(map(self._possible_mention.search, encodings.decodings(text))):
                return True
        return False

    def is_surely_in(self, value: Any) -> bool:
        for text, parent_key in _texts(value):
            if text == self.id and (parent_key is None or self._is_person_key(parent_key)):
                return True
            if any(map(self._certain_mention.search, encodings.decodings(text))):
                return True
        return False

    def _is_person_key(self, key: str) -> bool:
        is_addressee = key.lower() in _ADDRESSEES and not self.id.isdigit()
        return is_addressee or bool(_HOLDS_A_PERSON.search(key))

    def is_in_event(self, event: Mapping[str, Any]) -> bool:
        return self.is_in(erasable_part(event))


def erasable_part(event: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of an event that an erasure can remove, arranged for `Person` to search."""
    part = {name: event[name] for name in (*_IDS, "args", "context", "details")}
    part["resource"] = {"type": event["resource_type"], "id": event["resource_id"]}
    if event["event_type"].startswith("reported."):
        part["metadata"] = part.pop("details")
    return part


def _texts(
    value: Any, parent_key: str | None = None, *, is_free_form: bool = False
) -> Iterator[tuple[str, str | None]]:
    """Yields each text that could be an id, with the key or the type that it is under, if any."""
    if isinstance(value, list):
        for item in value:
            yield from _texts(item, parent_key, is_free_form=is_free_form)
    elif isinstance(value, dict):
        for key, item in value.items():
            if is_free_form:
                yield key, ""
            elif key in _VOCABULARY_KEYS:
                continue
            name = str(value.get("type") or parent_key or key) if key == "id" else key
            yield from _texts(item, name, is_free_form=is_free_form or key in _FREE_FORM_KEYS)
    elif isinstance(value, str):
        yield value, parent_key
    elif is_free_form and type(value) is int:
        yield str(value), parent_key
