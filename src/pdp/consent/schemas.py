"""The body that gives or withdraws a consent."""

from datetime import UTC, datetime, timedelta
from typing import Any, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from pdp.base.errors import BadInput
from pdp.base.formats.documents import Document, Name, TrimmedName, TrimmedNames, checked
from pdp.base.formats.times import parse_moment

_CLOCK_SKEW = timedelta(minutes=5)


class ConsentRequest(Document):
    # The names that the Privacy Gate, one of the systems that this service replaces, uses.
    synonyms = {"consent_type": "purpose", "user_id": "owner_id"}
    # Records from other systems carry these fields. The service sets its own id and times.
    ignored = frozenset({"id", "createdAt", "updatedAt"})
    model_config = ConfigDict(json_schema_extra={"examples": [{"purpose": "analytics"}]})

    purpose: Name
    granted: bool = Field(True, description="False withdraws.")
    expires_at: Name | None = Field(None, description="A time, or a date to the end of that day.")
    granted_at: Name | None = Field(None, description="Not in the future. We record our own time.")
    revoked_at: Name | None = Field(None, description="Not in the future. With it, this withdraws.")
    target_agent: TrimmedName | None = None
    capabilities: TrimmedNames | None = Field(None, max_length=1000, description="Default: any.")
    context_hash: TrimmedName | None = None
    metadata: dict[str, Any] = {}
    owner_id: TrimmedName | None = None

    @field_validator("granted_at", "revoked_at")
    @classmethod
    def _not_in_future(cls, value: str) -> str:
        with checked():
            if parse_moment(value) > datetime.now(UTC) + _CLOCK_SKEW:
                raise BadInput("is in the future, but a consent is given or withdrawn at once")
        return value

    @model_validator(mode="after")
    def _revoked_is_withdrawn(self) -> Self:
        if self.revoked_at:
            with checked():
                if self.granted and "granted" in self.model_fields_set:
                    raise BadInput("cannot be sent with granted: true", ("revoked_at",))
            self.granted = False
        return self
