"""Whether something names a person. `user:1` is in "ask user:1." and is not in `user:10`."""

import re
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from sqlalchemy import ColumnElement, func, or_

from pdp.formats.strict_json import dump_text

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
_PERSON_KEY = re.compile(
    r"actor|owner|user|human|person|profile|subject|member|customer|patient|employee|caller"
    r"|reviewer|author|sender|recipient|account|^to$|^from$|_by$",
    re.IGNORECASE,
)


def key_digest(value: str) -> bytes:
    """How a counter names each text in its key: enough for an erasure to find it, and no more."""
    return sha256(value.encode()).digest()[:16]


class Person:
    def __init__(self, subject: str) -> None:
        self.id = subject
        # Joined to more of a name, as in jo.ann@example.com, it is someone else's. An id with a
        # structure of its own is the same id after `mailto:` or before `:inbox`.
        joins = "[-.@+]" if re.search(r"\w[:@]\w", subject) else "[-.@:+]"
        self._in_text = re.compile(rf"(?<!\w)(?<!\w{joins}){re.escape(subject)}(?!\w|{joins}\w)")
        self._is_short_number = subject.isdigit() and len(subject) < _MIN_DIGITS

    def may_be_in(self, *columns: ColumnElement[Any]) -> ColumnElement[bool]:
        """A quick first sieve, for text or stored JSON. `is_in` has the last word."""
        spellings = {self.id, dump_text(self.id)[1:-1]}
        return or_(*(func.strpos(column, text) > 0 for column in columns for text in spellings))

    def is_in(self, value: Any, *, is_callers_own: bool = False, under: str | None = None) -> bool:
        """`under` is the key that holds the value, if any does."""
        if isinstance(value, list):
            return any(self.is_in(v, is_callers_own=is_callers_own, under=under) for v in value)
        if isinstance(value, dict):
            return any(
                (is_callers_own and self.is_in(key, under=""))
                or self.is_in(
                    item,
                    is_callers_own=is_callers_own or key in _CALLERS_OWN,
                    under=str(value.get("type", key)) if key == "id" else key,
                )
                for key, item in value.items()
                if is_callers_own or key not in _VOCABULARY
            )
        if self._is_short_number:
            return str(value) == self.id and (under is None or bool(_PERSON_KEY.search(under)))
        if isinstance(value, str):
            return self._in_text.search(value) is not None
        return is_callers_own and type(value) is int and str(value) == self.id

    def is_in_event(self, event: Mapping[str, Any]) -> bool:
        erasable = {name: event[name] for name in (*_IDS, "args", "context", "details")}
        erasable["resource"] = {"type": event["resource_type"], "id": event["resource_id"]}
        is_reported = event["event_type"].startswith("reported.")
        return self.is_in(erasable) or (is_reported and self.is_in({"args": event["details"]}))
