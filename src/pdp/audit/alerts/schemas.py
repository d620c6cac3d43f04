"""An alert rule, as an admin writes it."""

from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, field_validator
from pydantic.alias_generators import to_snake

from pdp.audit.log.events import REPORTED, EventType
from pdp.audit.log.filters import FILTER_NAMES, EventFilter, parse_filter
from pdp.base.errors import BadInput
from pdp.base.formats.documents import Document, Duration, Name, checked, listed, unknown_key
from pdp.base.formats.times import parse_duration

_COLUMNS = [name for name in FILTER_NAMES if name not in ("id", "from", "to")]
_LONGEST_WINDOW = timedelta(days=31)


class AlertRule(Document):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "name": "Many denials",
                    "filter": {"decision": "deny"},
                    "threshold": 20,
                    "window": "5m",
                    "groupBy": ["actor_id"],
                }
            ]
        }
    )

    name: Name
    filter: dict[str, Any] = Field({}, description="Event columns, each with a value or a list.")
    threshold: int = Field(ge=1, lt=2**31, description="It fires at this many events.")
    window: Duration
    group_by: Annotated[list[str], BeforeValidator(listed)] = []

    @property
    def wanted(self) -> EventFilter:
        return _read_filter(self.filter)

    @field_validator("filter")
    @classmethod
    def _is_readable(cls, value: dict[str, Any]) -> dict[str, Any]:
        with checked():
            _read_filter(value)
        return value

    @field_validator("window")
    @classmethod
    def _is_short(cls, value: str) -> str:
        if parse_duration(value) > _LONGEST_WINDOW:
            raise ValueError(f"must be at most {_LONGEST_WINDOW.days} days")
        return value

    @field_validator("group_by")
    @classmethod
    def _are_columns(cls, value: list[str]) -> list[str]:
        names = list(dict.fromkeys(map(to_snake, value)))
        for name in names:
            if name not in _COLUMNS:
                raise ValueError(unknown_key(name, _COLUMNS, "column"))
        return names


def _read_filter(sent: dict[str, Any]) -> EventFilter:
    pairs: list[tuple[str, Any]] = []
    for key, values in sent.items():
        if values == [] or key in ("from", "to"):
            raise BadInput("cannot be used so in an alert's filter", (key,))
        pairs.extend((key, str(v) if type(v) is int else v) for v in listed(values))
    wanted = parse_filter(pairs)
    watchable = [name for name in EventType if name != EventType.ALERT_FIRED]
    for name in wanted.columns.get("event_type", ()):
        if name not in watchable and not name.startswith(REPORTED):
            raise BadInput(unknown_key(name, watchable, "event type"), ("event_type",))
    return wanted
