"""Keeps each type of actor within its bounds.

A device may read only its own data and publish only its own events. Only a human reviews, approves
or applies. A plugin may use only the capabilities that its manifest declares.
"""

from typing import Any

from pdp.engine.capabilities import capability_of, covers
from pdp.engine.consent_needs import (
    PLUGIN_PURPOSE,
)
from pdp.engine.model import ConsentNeed, Refused, Request, canonical_type
from pdp.engine.policy import Policy

_HUMAN_ONLY_ACTIONS = ("review", "approve", "apply")
_HUMAN_ONLY_TYPES = ("proposal", "approval")
_DEVICE_EVENTS = ("/device-events", "device-events")


def check(policy: Policy, request: Request, data: dict[str, Any]) -> tuple[ConsentNeed, ...]:
    """For a plugin with a manifest, this also sets `capability` in `data` for the rules to read."""
    if request.is_gate_check:
        return ()
    actor_id, actor_type = request.actor["actor_id"], canonical_type(request.actor["actor_type"])
    if actor_type == "device" and not _is_in_device_scope(request, data.get("owner_id")):
        raise Refused("device_scope")
    if (
        request.action in _HUMAN_ONLY_ACTIONS
        and request.resource["type"] in _HUMAN_ONLY_TYPES
        and actor_type != "human"
    ):
        raise Refused("humans_only")
    plugin = actor_id if actor_type == "plugin" else data.get("plugin")
    if plugin is None:
        return ()
    manifest = policy.manifests.get(plugin)
    if manifest is None:
        if actor_type == "plugin":
            raise Refused("plugin_not_registered")
        return ()
    capability = capability_of(request)
    if not covers(manifest.permissions, capability):
        raise Refused("capability_not_declared")
    data["capability"] = ":".join(capability)
    credentials = tuple(name for p, name in manifest.requires.items() if covers([p], capability))
    return (ConsentNeed(PLUGIN_PURPOSE, (plugin,), is_for_plugin=True, credentials=credentials),)


def ids_that_matter(request: Request) -> list[str]:
    """The resource ids that `check` may treat differently from others. A plan tries each."""
    is_device = canonical_type(request.actor["actor_type"]) == "device"
    return [*{request.actor["actor_id"], *_DEVICE_EVENTS}] if is_device else []


def _is_in_device_scope(request: Request, owner_id: str | None) -> bool:
    device, resource = request.actor["actor_id"], request.resource
    if request.action == "publish":
        return resource["id"] in _DEVICE_EVENTS
    is_itself = resource["type"] == "device" and resource["id"] == device
    return request.action == "read" and (is_itself or owner_id == device)
