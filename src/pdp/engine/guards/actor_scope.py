"""Checks that no rule can override. They never grant: they deny, or name what a permit needs."""

from typing import Any

from pdp.engine.capabilities import capability_of, covers
from pdp.engine.model import ConsentNeed, Refused, Request, Rule, canonical_type
from pdp.engine.policy import Policy

PLUGIN_PURPOSE = "third_party_plugins"
AI_PURPOSE = "ai_processing"
HANDOFF_PURPOSE = "handoff"
_DECIDING = ("review", "approve", "apply")
_DECIDED = ("proposal", "approval")
_DEVICE_EVENTS = ("/device-events", "device-events")


def before_rules(policy: Policy, request: Request, data: dict[str, Any]) -> tuple[ConsentNeed, ...]:
    """Raises `Refused`. Where the manifest guard applies, it sets `capability` in `data`."""
    actor_id, actor_type = request.actor["actor_id"], canonical_type(request.actor["actor_type"])
    if actor_type == "device" and not _is_for_a_device(request, data.get("owner_id")):
        raise Refused("device_scope")
    if (
        request.action in _DECIDING
        and request.resource["type"] in _DECIDED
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


def consents_needed(request: Request, rule: Rule, plugin: str | None) -> tuple[ConsentNeed, ...]:
    implied = AI_PURPOSE if request.resource["type"] == "llm" else None
    purposes = (rule.requires_consent, request.context.get("purpose"), implied)
    if purposes == (None, None, None):
        return ()
    named = dict.fromkeys(purpose for purpose in purposes if type(purpose) is str)
    return tuple(ConsentNeed(purpose, targets_of(request, purpose, plugin)) for purpose in named)


def targets_of(request: Request, purpose: str, plugin: str | None) -> tuple[str, ...]:
    """Who gets the data. In a handoff, that is not the one who acts."""
    if purpose == HANDOFF_PURPOSE:
        if type(target := request.context.get("target_agent")) is str:
            return (target,)
        if request.resource["type"] == "agent":
            return (request.resource["id"],)
    actor_id = request.actor["actor_id"]
    return (actor_id,) if plugin is None else (actor_id, plugin)


def _is_for_a_device(request: Request, owner_id: str | None) -> bool:
    device, resource = request.actor["actor_id"], request.resource
    if request.action == "publish":
        return resource["id"] in _DEVICE_EVENTS
    is_itself = resource["type"] == "device" and resource["id"] == device
    return request.action == "read" and (is_itself or owner_id == device)
