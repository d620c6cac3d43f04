"""Request and response schemas for a person's data, erasure, legal holds and retention."""

from datetime import datetime
from typing import Any
from uuid import UUID

from pydantic import Field

from pdp.base.formats.documents import Document, Name
from pdp.policies.schemas import EntitySpec
from pdp.web.api.approvals.schemas import ApprovalRequest
from pdp.web.api.audit.schemas import Events
from pdp.web.api.common.schemas import Counts, ResponseModel
from pdp.web.api.consent.schemas import AiState, Consent, Device
from pdp.web.api.relationships.schemas import Relationship


class _OwnersSettings(ResponseModel):
    owner_id: str
    consents: list[Consent]
    ai: AiState
    devices: list[Device]
    credentials: list[str]


class RecentUse(ResponseModel):
    by_decision: Counts
    used_by: Counts


class Dashboard(_OwnersSettings):
    awaiting_confirmation: list[ApprovalRequest]
    recent_use: RecentUse = Field(alias="last30Days")


class PersonalData(_OwnersSettings):
    approvals: list[ApprovalRequest]
    entities: list[EntitySpec]
    relationships: list[Relationship]
    ai_spending: dict[str, str] = Field(description="Amounts, by decision.")
    events: Events


class Kept(ResponseModel):
    kind: str
    reason: str
    count: int
    ids: list[Any]


class Erasure(ResponseModel):
    success: bool
    found: bool = Field(description="Whether anything named the person.")
    message: str
    erased: Counts
    kept: list[Kept]
    event_id: UUID


class LegalHold(ResponseModel):
    id: UUID
    subject: str
    reason: str
    created_at: datetime
    placed_by: str | None = Field(description="Null once another admin has erased that admin.")


class RetentionRun(ResponseModel):
    dry_run: bool
    matched: int
    removed: int
    held: int
    spared: int = Field(description="Events in which the admin who ordered a deletion acted.")
    warnings: list[str]
    archives: list[str]


class ErasureRequest(Document):
    subject: Name
    include_mentions: bool = Field(
        False, description="Take an id that is a plain word or number to mean the person anywhere."
    )


class RunRequest(Document):
    dry_run: bool = False
