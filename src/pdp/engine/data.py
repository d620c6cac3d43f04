"""The data that conditions read: the request, with what is stored about its actor and resource."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from pdp.engine.model import Entity, EntityKey, Request, canonical_type
from pdp.engine.policy import Policy


def build_data(policy: Policy, request: Request, now: float) -> dict[str, Any]:
    """What has no value is left out, not null, so that a `var` default stands in for it."""
    entities = policy.entities
    actor_type = canonical_type(request.actor["actor_type"])
    actor = _actor(request.actor, entities.get((actor_type, request.actor["actor_id"])))
    stored = entities.get((canonical_type(request.resource["type"]), request.resource["id"]))
    resource = _resource(request.resource, stored, entities)
    data = {
        "actor": actor,
        "action": request.action,
        "resource": resource,
        "args": request.args,
        "context": request.context,
        "now": _time(int(now)),
    }
    if (owner_id := _owner(request, stored)) is not None:
        data["owner_id"] = owner_id
    if resource["type"] == "tool":
        data["tool"] = resource["id"]
    if actor_type == "agent":
        data["agent"] = actor["actor_id"]
    if request.agent_version is not None:
        data["agentVersion"] = request.agent_version
    plugin = request.plugin
    if request.category is not None:
        data["category"] = request.category
        if plugin is None:
            plugin = policy.providers.get(request.category)
    if plugin is not None:
        data["plugin"] = plugin
    return data


def _owner(request: Request, stored: Entity | None) -> str | None:
    owner = stored and (stored.attributes.get("owner_id") or stored.attributes.get("ownerId"))
    if owner is None:
        owner = request.context.get("owner_id")
    return owner if type(owner) is str else None


def _actor(sent: dict[str, Any], stored: Entity | None) -> dict[str, Any]:
    actor = _with_attributes(sent, stored)
    if type(actor.get("roles")) is not list:
        actor["roles"] = []
    if stored is not None and type(granted := stored.attributes.get("roles")) is list:
        roles = [role for role in actor["roles"] + granted if type(role) is str]
        actor["roles"] = list(dict.fromkeys(roles))
    return actor


def _resource(
    sent: dict[str, Any], stored: Entity | None, entities: Mapping[EntityKey, Entity]
) -> dict[str, Any]:
    resource = _with_attributes(sent, stored)
    resource["stored"] = stored is not None
    if stored is None or stored.parent is None:
        resource.pop("parent", None)
    else:
        parent_type, parent_id = stored.parent
        parent = entities.get((canonical_type(parent_type), parent_id))
        resource["parent"] = _with_attributes({"type": parent_type, "id": parent_id}, parent)
    return resource


def _with_attributes(sent: dict[str, Any], stored: Entity | None) -> dict[str, Any]:
    result = sent.copy()
    if type(sent.get("attributes")) is not dict:
        result["attributes"] = {}
    if stored is not None:
        result["attributes"] = {**result["attributes"], **stored.attributes}
    return result


@lru_cache(maxsize=4)
def _time(second: int) -> dict[str, Any]:
    moment = datetime.fromtimestamp(second, UTC)
    return {
        "unix": second,
        "date": moment.date().isoformat(),
        "hour": moment.hour,
        "weekday": moment.isoweekday(),
    }
