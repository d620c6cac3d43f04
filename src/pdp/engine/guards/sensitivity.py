"""Refuses an agent's read of a resource that is more sensitive than the agent is cleared for."""

from typing import Any

from pdp.engine.guards.attributes import either_spelling, stored_attribute
from pdp.engine.model import Refused, Request, canonical_type
from pdp.engine.policy import Policy

_LEVELS = {"public": 0, "internal": 1, "confidential": 2, "restricted": 3}
NAMES = tuple(_LEVELS)
_CLEARANCE = ("max_sensitivity", "maxSensitivity")
# Callers invent their own actions, so every action that is not listed here counts as a read.
_WRITING = frozenset({"write", "create", "update", "delete", "append", "publish", "send_message"})


def _level(label: Any, unknown: int) -> int:
    if label is None:
        return _LEVELS["internal"]
    return _LEVELS.get(label.lower(), unknown) if type(label) is str else unknown


def is_sensitive(label: Any) -> bool:
    return _level(label, unknown=_LEVELS["restricted"]) >= _LEVELS["confidential"]


def is_read_by_agent(request: Request) -> bool:
    return canonical_type(request.actor["actor_type"]) == "agent" and request.action not in _WRITING


def check(policy: Policy, request: Request, data: dict[str, Any]) -> tuple[()]:
    """Raises `Refused` if the resource's level is above the agent's clearance.

    An unknown label counts as `restricted` on a resource, and as `public` in a clearance.
    """
    if not is_read_by_agent(request):
        return ()
    resource, actor = data["resource"], data["actor"]
    level = _level(resource["attributes"].get("sensitivity"), unknown=_LEVELS["restricted"])
    cleared = stored_attribute(policy, actor["actor_type"], actor["actor_id"], _CLEARANCE)
    if cleared is None:
        cleared = either_spelling(actor["attributes"], _CLEARANCE)
    if level > _level(cleared, unknown=_LEVELS["public"]):
        stub = {"type": resource["type"], "id": resource["id"], "sensitivity": NAMES[level]}
        raise Refused("sensitivity_exceeded", stub=stub | {"redacted": True})
    return ()
