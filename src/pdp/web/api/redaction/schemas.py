"""Redacted data, findings in a text, and the privacy gate's answer."""

from typing import Any, Literal
from uuid import UUID

from pydantic import Field

from pdp.web.api.common.schemas import Shown


class Rehydrated(Shown):
    data: Any


class Redacted(Rehydrated):
    fields: list[str] = Field(description="The paths at which something was replaced.")
    placeholders: dict[str, str]


class Span(Shown):
    type: str
    start: int
    end: int


class Scan(Shown):
    findings: list[Span]


class GateAnswer(Shown):
    allow: bool
    reason: str
    content: Any
    transform: Literal["sanitize"] | None
    log_content: bool
    storage: Literal["full", "embedding_only", "ciphertext_only"]
    decision_id: UUID
