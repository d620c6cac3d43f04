"""Response schemas for consents, credentials, devices and AI settings."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from pdp.consent.ai import RedactionRule, Routing
from pdp.web.api.common.schemas import Object, ResponseModel

_Status = Literal["active", "withdrawn", "replaced", "expired"]


class Consent(ResponseModel):
    id: UUID
    owner_id: str
    purpose: str
    granted: bool
    status: _Status
    target_agent: str | None
    capabilities: list[str] | None
    context_hash: str | None
    metadata: Object
    granted_at: datetime | None
    expires_at: datetime | None
    revoked_at: datetime | None
    created_at: datetime
    updated_at: datetime


class Withdrawal(ResponseModel):
    success: Literal[True]
    withdrawn: int = Field(description="How many were in force.")


class Credential(ResponseModel):
    credential: str = Field(description="A JWT.")


class CredentialStatus(ResponseModel):
    valid: bool
    status: Literal[_Status, "unknown", "not_ours"]
    credential: Object | None = None


class AiState(ResponseModel):
    domains: dict[str, Routing]
    confirm_writes: bool
    confirm_new_providers: bool
    monthly_budget: str | None
    redact: list[RedactionRule]
    confirmed_providers: list[str]
    spent: str


class Device(ResponseModel):
    id: str
    name: str
    created_at: datetime


class NewDevice(Device):
    token: str
