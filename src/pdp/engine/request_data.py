"""Builds the data that conditions read: the request, plus its stored actor and resource."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from pdp.engine.model import Entity, Request, canonical_type
from pdp.engine.policy import Policy


def build_data(policy: Policy, request: Request, now: float) -> dict[str, Any]:
    """Returns the data. A key with no value is left out, not null, so a `var` default applies."""
    data: dict[str, Any] = {
        "action": request.action,
        "args": request.args,
        "context": request.context,
        "now": _time(now),
    }
    set_actor(data, policy, request.actor)
    set_resource(data, policy, request.resource)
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


def set_actor(data: dict[str, Any], policy: Policy, sent: dict[str, Any]) -> None:
    """Puts the actor into `data`. May be called again, for another actor of the same type."""
    actor_type = canonical_type(sent["actor_type"])
    stored = policy.entities.get((actor_type, sent["actor_id"]))
    actor = data["actor"] = _with_attributes(sent, stored)
    if type(actor.get("roles")) is not list:
        actor["roles"] = []
    if stored is not None and type(granted := stored.attributes.get("roles")) is list:
        roles = [role for role in actor["roles"] + granted if type(role) is str]
        actor["roles"] = list(dict.fromkeys(roles))
    if actor_type == "agent":
        data["agent"] = sent["actor_id"]


def set_resource(data: dict[str, Any], policy: Policy, sent: dict[str, Any]) -> None:
    """Puts the resource into `data`. May be called again, for another resource of the same type."""
    entities = policy.entities
    stored = entities.get((canonical_type(sent["type"]), sent["id"]))
    resource = data["resource"] = _with_attributes(sent, stored)
    resource["stored"] = stored is not None
    if stored is None or stored.parent is None:
        resource.pop("parent", None)
    else:
        parent_type, parent_id = stored.parent
        parent = entities.get((canonical_type(parent_type), parent_id))
        resource["parent"] = _with_attributes({"type": parent_type, "id": parent_id}, parent)
    owner = stored and (stored.attributes.get("owner_id") or stored.attributes.get("ownerId"))
    if owner is None:
        owner = data["context"].get("owner_id")
    if type(owner) is str:
        data["owner_id"] = owner
    else:
        data.pop("owner_id", None)
    if sent["type"] == "tool":
        data["tool"] = sent["id"]


def _with_attributes(sent: dict[str, Any], stored: Entity | None) -> dict[str, Any]:
    result = sent.copy()
    if type(sent.get("attributes")) is not dict:
        result["attributes"] = {}
    if stored is not None:
        result["attributes"] = {**result["attributes"], **stored.attributes}
    return result


def _time(now: float) -> dict[str, Any]:
    second, microsecond = divmod(round(now * 1e6), 1_000_000)
    fields, clock = _second(second)
    return {**fields, "time": f"{clock}.{microsecond:06}Z"}


@lru_cache(maxsize=4)
def _second(second: int) -> tuple[dict[str, Any], str]:
    moment = datetime.fromtimestamp(second, UTC)
    fields = {
        "unix": second,
        "date": moment.date().isoformat(),
        "hour": moment.hour,
        "weekday": moment.isoweekday(),
    }
    return fields, moment.isoformat().removesuffix("+00:00")
