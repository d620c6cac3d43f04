"""Consents, credentials, devices and AI settings."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from pdp.consent.ai import RedactionRule, Routing
from pdp.web.api.common.schemas import Object, Shown

_Status = Literal["active", "withdrawn", "replaced", "expired"]


class Consent(Shown):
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


class Withdrawal(Shown):
    success: Literal[True]
    withdrawn: int = Field(description="How many were in force.")


class Credential(Shown):
    credential: str = Field(description="A JWT.")


class CredentialStatus(Shown):
    valid: bool
    status: Literal[_Status, "unknown", "not_ours"]
    credential: Object | None = None


class AiState(Shown):
    domains: dict[str, Routing]
    confirm_writes: bool
    confirm_new_providers: bool
    monthly_budget: str | None
    redact: list[RedactionRule]
    confirmed_providers: list[str]
    spent: str


class Device(Shown):
    id: str
    name: str
    created_at: datetime


class NewDevice(Device):
    token: str
