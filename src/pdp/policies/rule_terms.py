"""The parts of a rule that say who must approve, and how often it may permit."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from pdp.auth.callers import Role
from pdp.base.formats.documents import (
    Document,
    Duration,
    Name,
    TrimmedName,
    Whole,
    listed,
    not_boolean,
    trimmed_if_new,
)
from pdp.base.formats.times import parse_duration


def _lowered(value: Any) -> Any:
    """Lowers a role's name before its length is checked, since lowering can make it longer."""
    return trimmed_if_new(value).lower() if isinstance(value, str) else value


RoleName = Annotated[Name, BeforeValidator(_lowered)]


class Stage(Document):
    count: Whole = Field(1, ge=1, le=100, description="How many different people.")
    role: RoleName = Role.REVIEWER.value


class ApprovalTerms(Document):
    stages: list[Stage] = Field([Stage()], min_length=1, max_length=10)
    expires_in: Duration = "24h"
    escalate_after: Duration | None = None
    escalate_to: RoleName | None = None

    @model_validator(mode="after")
    def _escalates_in_time(self) -> Self:
        if (self.escalate_after is None) != (self.escalate_to is None):
            raise ValueError("escalateAfter and escalateTo go together")
        after = self.escalate_after
        if after and parse_duration(after) >= parse_duration(self.expires_in):
            raise ValueError("escalateAfter must be shorter than expiresIn")
        return self


class LimitTerms(Document):
    max: Annotated[int | float, BeforeValidator(not_boolean)] = Field(ge=0, le=10**15)
    per: Duration
    by: Annotated[list[TrimmedName], BeforeValidator(listed)] = Field(
        [], max_length=10, description="Paths. Each combination of their values counts apart."
    )
    cost: Any = Field(1, description="JSON Logic that gives a number.")
