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
_IDS = ("actor_id", "owner_id", "resource_id", "request_id", "plugin")
# A shorter number is far more often a count than a person.
_MIN_DIGITS = 4


def key_digest(value: str) -> bytes:
    """How a counter names each text in its key: enough for an erasure to find it, and no more."""
    return sha256(value.encode()).digest()[:16]


class Person:
    def __init__(self, subject: str) -> None:
        self.id = subject
        # Joined to more of a name, as in jo.ann@example.com, it is someone else's.
        self._in_text = re.compile(rf"(?<!\w)(?<!\w[-.@:+]){re.escape(subject)}(?!\w|[-.@:+]\w)")
        self._is_number = subject.isdigit() and len(subject) >= _MIN_DIGITS

    def may_be_in(self, *columns: ColumnElement[Any]) -> ColumnElement[bool]:
        """A quick first sieve, for text or stored JSON. `is_in` has the last word."""
        spellings = {self.id, dump_text(self.id)[1:-1]}
        return or_(*(func.strpos(column, text) > 0 for column in columns for text in spellings))

    def is_in(self, value: Any, *, is_callers_own: bool = False) -> bool:
        if isinstance(value, str):
            return self._in_text.search(value) is not None
        if isinstance(value, list):
            return any(self.is_in(item, is_callers_own=is_callers_own) for item in value)
        if not isinstance(value, dict):
            return self._is_number and is_callers_own and str(value) == self.id
        return any(
            (is_callers_own and self.is_in(key))
            or self.is_in(item, is_callers_own=is_callers_own or key in _CALLERS_OWN)
            for key, item in value.items()
            if is_callers_own or key not in _VOCABULARY
        )

    def is_in_event(self, event: Mapping[str, Any]) -> bool:
        erasable = {name: event[name] for name in (*_IDS, "args", "context", "details")}
        is_reported = event["event_type"].startswith("reported.")
        return self.is_in(erasable) or (is_reported and self.is_in({"args": event["details"]}))
