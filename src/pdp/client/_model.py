"""Builders for requests, and the `Decision` and `Plan` that the client returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pdp.client._ids import Id, as_text

Json = Mapping[str, Any]


def question(
    actor_id: Id,
    action: str,
    resource_type: str,
    resource_id: Id | None = None,
    *,
    actor_type: str = "human",
    roles: Sequence[str] | None = None,
    actor_attributes: Json | None = None,
    resource_attributes: Json | None = None,
    args: Json | None = None,
    context: Json | None = None,
) -> dict[str, Any]:
    """Builds a native request. The client also takes any mapping of the same shape.

    Leave out `resource_id` to ask for a plan.
    """
    actor = {"actor_id": as_text(actor_id), "actor_type": actor_type}
    resource = {"type": resource_type, "id": as_text(resource_id)}
    return {
        "actor": {**actor, "roles": roles, "attributes": actor_attributes},
        "action": action,
        "resource": {**resource, "attributes": resource_attributes},
        "args": args,
        "context": context,
    }


def tool_call(
    tool: str,
    args: Json | None = None,
    *,
    agent: str | None = None,
    plugin: str | None = None,
    context: Json | None = None,
) -> dict[str, Any]:
    """Builds a request in which an agent asks to run a tool."""
    return {"tool": tool, "args": args, "agent": agent, "plugin": plugin, "context": context}


@dataclass(frozen=True)
class Decision:
    """The answer to a request. It is truthy only if it is a permit."""

    permitted: bool
    reason: str
    outcome: str | None = None
    obligations: Json = field(default_factory=dict)
    decision_id: str | None = None
    error: str | None = None
    """What went wrong, if anything: a timeout, say, or an obligation that is not handled."""
    request: Json = field(default_factory=dict, repr=False)

    def __bool__(self) -> bool:
        return self.permitted

    @property
    def approval_id(self) -> str | None:
        """The id of the approval request that a person must approve first, if there is one."""
        is_waiting = self.outcome == "REQUIRE_APPROVAL"
        return self.obligations.get("approval", {}).get("id") if is_waiting else None

    @property
    def args(self) -> Json:
        """The arguments to run: redacted, approved, or as they were sent."""
        for source in (self.obligations.get("redact", {}), self.obligations, self.request):
            if source.get("args") is not None:
                args: Json = source["args"]
                return args
        return {}


@dataclass(frozen=True)
class Plan:
    """Which resources of one type an actor may act on: all, none, or those that fit a condition."""

    kind: Literal["always", "never", "conditional"]
    condition: Any
    """JSON Logic over `resource.id` and `resource.attributes`."""
    decision_id: str | None = None
    policy_version: int | None = None


class Denied(Exception):
    def __init__(self, decision: Decision) -> None:
        super().__init__(
            f"{decision.reason}: {decision.error}" if decision.error else decision.reason
        )
        self.decision = decision
