"""The guards for privacy modes and sensitivity, as far as the policy alone can settle them."""

from collections.abc import Mapping
from typing import Any

from pdp.engine.model import Refused, Request, canonical_type
from pdp.engine.policy import Policy

MODES = ("public", "team", "confidential", "e2ee")
STORAGE = {"confidential": "embedding_only", "e2ee": "ciphertext_only"}
_LEVELS = {"public": 0, "internal": 1, "confidential": 2, "restricted": 3}
_NAMES = tuple(_LEVELS)
_PLAINTEXT = ("requires_plaintext", "requiresPlaintext")
_CLEARANCE = ("max_sensitivity", "maxSensitivity")
# Actions are an open set, so any other is taken to read.
_WRITING = frozenset({"write", "create", "update", "delete", "append", "publish", "send_message"})


def mode_of(request: Request) -> str:
    return request.context.get("mode") or "public"


def check_mode(policy: Policy, request: Request, data: dict[str, Any]) -> None:
    mode = mode_of(request)
    if mode == "public":
        return
    if mode not in MODES:
        raise Refused("unknown_mode")
    if mode == "team":
        if not _is_member(policy, request.actor["actor_id"], request.context.get("team")):
            raise Refused("not_team_member")
        return
    resource = data["resource"]
    stored = _stored(policy, resource["type"], resource["id"], _PLAINTEXT)
    needs_plaintext = _either(resource["attributes"], _PLAINTEXT) if stored is None else stored
    if needs_plaintext not in (None, False):
        raise Refused("requires_plaintext")
    # We cannot tell ciphertext by looking, so the resource must be known to take nothing else.
    if mode == "e2ee" and request.args and stored is not False:
        raise Refused("e2ee_plaintext", storage=STORAGE[mode])


def _either(attributes: Mapping[str, Any], spellings: tuple[str, str]) -> Any:
    return attributes.get(spellings[0], attributes.get(spellings[1]))


def _stored(policy: Policy, kind: str, entity_id: str, spellings: tuple[str, str]) -> Any:
    """Among the merged attributes, a request could outrank a stored one by its other spelling."""
    entity = policy.entities.get((canonical_type(kind), entity_id))
    return entity and _either(entity.attributes, spellings)


def _is_member(policy: Policy, actor_id: str, team_id: Any) -> bool:
    team = policy.entities.get(("team", team_id)) if type(team_id) is str else None
    members = team and team.attributes.get("members")
    return type(members) is list and actor_id in members


def _level(label: Any, unknown: int) -> int:
    if label is None:
        return _LEVELS["internal"]
    return _LEVELS.get(label.lower(), unknown) if type(label) is str else unknown


def is_sensitive(label: Any) -> bool:
    return _level(label, unknown=_LEVELS["restricted"]) >= _LEVELS["confidential"]


def is_agents_read(request: Request) -> bool:
    return canonical_type(request.actor["actor_type"]) == "agent" and request.action not in _WRITING


def check_sensitivity(policy: Policy, data: dict[str, Any]) -> None:
    """For an agent's read. A label that we do not know is read in the way that shows less."""
    resource, actor = data["resource"], data["actor"]
    level = _level(resource["attributes"].get("sensitivity"), unknown=_LEVELS["restricted"])
    cleared = _stored(policy, actor["actor_type"], actor["actor_id"], _CLEARANCE)
    if cleared is None:
        cleared = _either(actor["attributes"], _CLEARANCE)
    if level > _level(cleared, unknown=_LEVELS["public"]):
        stub = {"type": resource["type"], "id": resource["id"], "sensitivity": _NAMES[level]}
        raise Refused("sensitivity_exceeded", stub=stub | {"redacted": True})
