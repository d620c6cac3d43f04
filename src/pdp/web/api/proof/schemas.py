"""Request and response schemas for proofs and verification."""

from pydantic import Field

from pdp.audit.tlog.findings import Fault
from pdp.base.formats.documents import Document
from pdp.web.api.common.schemas import ResponseModel


class InclusionProof(ResponseModel):
    position: int
    size: int
    leaf: str
    proof: list[str]
    checkpoint: str


class ConsistencyProof(ResponseModel):
    from_: int = Field(alias="from")
    to: int
    proof: list[str]
    checkpoint: str


class Finding(ResponseModel):
    kind: Fault
    event_id: str | None
    message: str
    policy_version: int | None = Field(None, description="If a policy version is at fault.")


class Verification(ResponseModel):
    ok: bool
    size: int
    problems: list[Finding] = Field(description="The first 1,000.")
    problem_count: int


class VerifyRequest(Document):
    checkpoint: str | None = Field(None, description="One that you kept, to find a rollback.")
