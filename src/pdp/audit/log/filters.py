"""Parses filters on the audit log.

A filter that cannot be parsed is an error. Ignoring it would return more events than the reader
asked for.
"""

import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from pydantic.alias_generators import to_camel

from pdp.base.errors import BadInput
from pdp.base.formats.documents import check_name, unknown_key
from pdp.base.formats.times import format_moment, parse_moment
from pdp.engine import Outcome, canonical_type

MAX_VALUES = 100
VERDICTS = {"allowed": "permit", "denied": "deny"}
"""Maps the values of Made Open's `outcome` to those of our `decision`."""
_TRUTHLAYER_ACTIONS = (
    "proposal_created",
    "proposal_updated",
    "review_submitted",
    "proposal_applied",
    "proposal_withdrawn",
    "policy_evaluated",
    "store_reset",
    "sensitive_read",
)
# Other systems keep some values in another column than we do. For each such filter, this gives our
# column and our word for each value. For example, `outcome=allowed` means `decision=permit`.
_FOREIGN_VALUES = {
    "outcome": ("decision", VERDICTS),
    "action": ("event_type", {name: name for name in _TRUTHLAYER_ACTIONS}),
}


def _one_of(choices: Iterable[str]) -> Callable[[str], list[Any]]:
    by_lower = {str(choice).lower(): str(choice) for choice in choices}

    def read(value: str) -> list[Any]:
        if value.lower() not in by_lower:
            raise ValueError(f"must be one of {', '.join(by_lower.values())}")
        return [by_lower[value.lower()]]

    return read


def _event_id(value: str) -> list[Any]:
    try:
        return [str(uuid.UUID(value))]
    except ValueError:
        raise ValueError("must be a UUID") from None


def _version(value: str) -> list[Any]:
    if not (value.isascii() and value.isdigit() and len(value) < 19):
        raise ValueError("must be a whole number")
    return [int(value)]


def _actor_type(value: str) -> list[Any]:
    return [value, "human", "user"] if canonical_type(value) == "human" else [value]


def _exact(value: str) -> list[Any]:
    return [value]


_PARSERS: dict[str, Callable[[str], list[Any]]] = {
    "id": _event_id,
    "event_type": _exact,
    "actor_id": _exact,
    "actor_type": _actor_type,
    "action": _exact,
    "resource_type": _exact,
    "resource_id": _exact,
    "decision": _one_of(("permit", "deny")),
    "reason": _exact,
    "outcome": _one_of((*Outcome, *VERDICTS)),
    "rule_id": _exact,
    "policy_version": _version,
    "owner_id": _exact,
    "request_id": _exact,
    "plugin": _exact,
}
FILTER_NAMES = (*_PARSERS, "from", "to")
_SPELLINGS = {spelling: name for name in FILTER_NAMES for spelling in (name, to_camel(name))}
_SPELLINGS["actor"] = "actor_id"


def alternatives(name: str, values: list[Any]) -> dict[str, list[Any]]:
    """The columns to search for the filter `name`, each with its values. Any one may match."""
    our_column, translations = _FOREIGN_VALUES.get(name, (name, {}))
    translated = [translations[value] for value in values if value in translations]
    return {name: values, our_column: translated} if translated else {name: values}


@dataclass(frozen=True)
class EventFilter:
    """Selects events by column and by time.

    An event matches if each of `columns` has one of the listed values, and its time is between
    `since` and `until`, inclusive.
    """

    columns: Mapping[str, list[Any]] = field(default_factory=dict)
    since: datetime | None = None
    until: datetime | None = None

    def narrowed(self, **columns: Any) -> "EventFilter":
        """A filter for those of this filter's events that also have the given values."""
        kept = {n: [v] if v in self.columns.get(n, [v]) else [] for n, v in columns.items()}
        return replace(self, columns={**self.columns, **kept})

    def described(self) -> dict[str, Any]:
        bounds = {"from": self.since, "to": self.until}
        return {**self.columns, **{k: format_moment(v) for k, v in bounds.items() if v}}


def parse_filter(
    parameters: Iterable[tuple[str, str]],
    options: Iterable[str] = (),
    names: Mapping[str, str] | None = None,
) -> EventFilter:
    """Builds a filter from query parameters.

    `options` are parameters that the route reads itself, and are skipped. `names` maps a dialect's
    filter names to ours.
    """
    spellings = _SPELLINGS if names is None else names
    options = tuple(options)
    columns: dict[str, list[Any]] = {}
    bounds: dict[str, datetime] = {}
    for key, value in parameters:
        if key in options:
            continue
        name = spellings.get(key)
        if name is None:
            raise BadInput(unknown_key(key, (*(names or FILTER_NAMES), *options), "filter"), (key,))
        check_name(value, (key,))
        if name in bounds:
            raise BadInput("is given twice", (key,))
        if name in ("from", "to"):
            bounds[name] = parse_moment(value, (key,), end_of_day=name == "to")
            continue
        try:
            columns.setdefault(name, []).extend(_PARSERS[name](value))
        except ValueError as error:
            raise BadInput(str(error), (key,)) from None
        if len(columns[name]) > MAX_VALUES:
            raise BadInput(f"is given more than {MAX_VALUES} times", (key,))
    if len(bounds) == 2 and bounds["from"] > bounds["to"]:
        raise BadInput("the period starts later than it ends")
    return EventFilter(columns, bounds.get("from"), bounds.get("to"))
