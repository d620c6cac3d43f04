"""Request and response schemas for redaction, scanning and the privacy check."""

from typing import Annotated, Any, Literal
from uuid import UUID

from pydantic import BeforeValidator, ConfigDict, Field

from pdp.base.formats.documents import Document, Name, lower
from pdp.redaction.schemas import AllowListTerms
from pdp.web.api.common.schemas import ResponseModel


class Rehydrated(ResponseModel):
    data: Any


class Redacted(Rehydrated):
    fields: list[str] = Field(description="The paths at which something was replaced.")
    placeholders: dict[str, str]


class Span(ResponseModel):
    type: str
    start: int
    end: int


class Scan(ResponseModel):
    findings: list[Span]


class GateAnswer(ResponseModel):
    allow: bool
    reason: str
    content: Any
    transform: Literal["sanitize"] | None
    log_content: bool
    storage: Literal["full", "embedding_only", "ciphertext_only"]
    decision_id: UUID


class Choice(Document):
    detectors: list[Name] | None = Field(None, description="Default: all that are installed.")
    patterns: list[Name] | None = Field(None, description="Ids. Default: those that are enabled.")
    names: list[Name] = Field([], max_length=1000, description="People to find in any case.")
    allow_list: AllowListTerms = Field(AllowListTerms(), description="What is never redacted.")


class ScanRequest(Choice):
    model_config = ConfigDict(json_schema_extra={"examples": [{"text": "Write to a@example.com"}]})

    text: str


class RehydrateRequest(Document):
    nullable = frozenset({"data"})

    data: Any
    placeholders: dict[str, str]


class RedactRequest(Choice):
    nullable = frozenset({"data"})
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"data": "Write to a@example.com", "mode": "placeholder"}]}
    )

    data: Any
    mode: Annotated[Literal["mask", "placeholder"], BeforeValidator(lower)] = "mask"
    placeholders: dict[str, str] = Field(
        {}, description="From the call before, to keep them stable."
    )
