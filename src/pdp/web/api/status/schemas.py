"""Response schemas for health, readiness and policy counts."""

from pydantic import BaseModel, Field


class Health(BaseModel):
    status: str = "ok"
    service: str = "pdp-service"
    policies_loaded: bool


class Readiness(BaseModel):
    status: str = "ready"


class PolicyCounts(BaseModel):
    microdao_policies: int
    channel_policies: int
    tool_policies: int
    agent_policies: int
    rules: int = Field(description="The rules that are in force.")
    policy_version: int
