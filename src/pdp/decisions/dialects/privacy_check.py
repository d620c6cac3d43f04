"""The body and answer of `/api/privacy/check`, which applies a privacy mode without the rules."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, StrictBool

from pdp.auth.callers import Caller
from pdp.base.formats.documents import Document, Name, lower
from pdp.engine import Request
from pdp.engine.guards import privacy_mode

_UNKNOWN = "unknown"


def _team_id(value: Any) -> Any:
    """The id of a team that was sent as an object. Its members always come from the stored team."""
    return value.get("id") if isinstance(value, dict) else value


class GateCheck(Document):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "mode": "confidential",
                    "content": "…",
                    "userId": "user:93",
                    "targetService": "nutra",
                }
            ]
        }
    )

    mode: Annotated[Literal["public", "team", "confidential", "e2ee"], BeforeValidator(lower)] = (
        "public"
    )
    content: Any = None
    user_id: Name | None = None
    team: Annotated[Name | None, BeforeValidator(_team_id)] = None
    target_service: Name | None = None
    user_consent: StrictBool = Field(False, description="Your word that the user has agreed.")
    context_hash: Name | None = Field(None, description="For a consent that is bound to one.")
    names: list[Name] = Field([], max_length=1000, description="People to remove in any case.")

    def request(self, caller: Caller) -> Request:
        """Builds the request for the pipeline.

        The user is normally the actor. But a caller that is an agent, plugin or device is itself
        the actor, and the user is then only the data's owner.
        """
        actor_id, actor_type = self.user_id or _UNKNOWN, "human" if self.user_id else _UNKNOWN
        if caller.is_self_only:
            actor_id, actor_type = caller.id, caller.type
        target = self.target_service or _UNKNOWN
        context = {
            "mode": self.mode,
            "team": self.team,
            "owner_id": self.user_id,
            "target_agent": target,
            "user_consent": self.user_consent,
            "context_hash": self.context_hash,
            "names": self.names or None,
            "accepts_obligations": True,
        }
        return Request(
            actor={"actor_id": actor_id, "actor_type": actor_type},
            action="share",
            # No entity has this type, so no stored attribute can let e2ee content through.
            resource={"type": "privacy/target", "id": target},
            args={"content": self.content},
            context={key: value for key, value in context.items() if value is not None},
            is_gate_check=True,
        )

    def answer(self, decided: Mapping[str, Any]) -> dict[str, Any]:
        is_allowed, redaction = decided["effect"] == "permit", decided["obligations"].get("redact")
        content, reason = self.content if is_allowed else None, decided["reason"]
        if redaction:
            # Redaction scans keys too and may have changed "content", so take the only value.
            (content,) = redaction["args"].values()
        return {
            "allow": is_allowed,
            "reason": reason,
            "content": content,
            "transform": "sanitize" if redaction else None,
            "logContent": self.mode == "public",
            "storage": privacy_mode.STORAGE.get(self.mode, "full"),
            "decisionId": decided["decision_id"],
        }
