"""The bodies that propose a change and review it."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from pdp.base.formats.documents import Document, Name, Whole, lower
from pdp.governance.changes import ChangeSet


class ProposalRequest(Document):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"reason": "It is unused.", "changes": {"remove": ["pol-allow-search"]}}]
        }
    )

    title: Name = "A change of policy"
    reason: str = Field(min_length=1, max_length=10_000)
    sources: list[Name] = Field([], max_length=100)
    changes: ChangeSet | None = None
    rollback_to: Whole | None = Field(None, ge=0, lt=2**62, description="In place of `changes`.")
    source_attribution: Name | None = None
    ip_classification: Name | None = None
    license: Name | None = None

    @field_validator("reason")
    @classmethod
    def _says_something(cls, value: str) -> str:
        if value.isspace():
            raise ValueError("must not be blank")
        return value


class Review(Document):
    verdict: Annotated[Literal["approve", "reject"], BeforeValidator(lower)]
    revision: Whole = Field(description="The one that you looked at.")
    comment: str | None = Field(None, max_length=10_000)
