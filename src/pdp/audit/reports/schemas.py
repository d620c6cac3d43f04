"""The body that asks for a report, and a report's states."""

from enum import StrEnum

from pydantic import ConfigDict, Field

from pdp.base.formats.documents import Document, Name


class Status(StrEnum):
    DRAFT = "draft"
    FINAL = "final"
    ARCHIVED = "archived"


class ReportRequest(Document):
    synonyms = {"from": "period_start", "to": "period_end"}
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"periodStart": "2026-01-01", "periodEnd": "2026-03-31"}]}
    )

    title: Name = Field("Audit report", description="It is kept for good: name no person in it.")
    period_start: Name = Field(description="A date or a time. `from` is read too.")
    period_end: Name = Field(description="A bare date includes that day. `to` is read too.")
