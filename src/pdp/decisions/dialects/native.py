"""The decision route's request and answer bodies, as the OpenAPI document shows them."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from pdp.base.formats.documents import MAX_NAME_LENGTH

_Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH, pattern=r"^[^\x00]*$")]
_Object = dict[str, Any] | None
_Context = Annotated[
    _Object,
    Field(description="Guards read some keys, such as `mode`. Only rules read those in `custom`."),
]

NATIVE_EXAMPLE: dict[str, Any] = {
    "actor": {"actor_id": "user:93", "actor_type": "human", "roles": ["member"]},
    "action": "send_message",
    "resource": {"type": "channel", "id": "channel-general"},
}
TOOL_CALL_EXAMPLE: dict[str, Any] = {
    "tool": "list_emails",
    "agent": "mail-helper",
    "args": {"max_results": 50},
}
AUTHZEN_EXAMPLE: dict[str, Any] = {
    "subject": {"type": "user", "id": "user:42"},
    "action": {"name": "read"},
    "resource": {"type": "document", "id": "handbook"},
}


class Actor(BaseModel):
    actor_id: _Name
    actor_type: _Name
    roles: list[str] | None = None
    microdao_ids: list[str] | None = None
    attributes: _Object = None


class Resource(BaseModel):
    type: _Name
    id: _Name
    attributes: _Object = None


class NativeRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    actor: Actor
    action: _Name
    resource: Resource
    args: _Object = None
    context: _Context = None
    approval_id: _Name | None = Field(None, description="Redeem this approval.")


class ToolCall(BaseModel):
    """The agent doing `exec_tool` on a `tool` resource."""

    model_config = ConfigDict(extra="forbid")

    tool: _Name
    plugin: _Name | None = None
    agent: _Name | None = None
    agent_version: _Name | None = Field(None, alias="agentVersion")
    category: _Name | None = None
    args: _Object = None
    context: _Context = None
    approval_id: _Name | None = Field(None, description="Redeem this approval.")
