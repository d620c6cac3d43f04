"""Refuses what `context.mode` forbids: an actor outside the team, or plaintext.

Sanitising confidential content needs the name model, so the content guard does that later.
"""

from typing import Any

from pdp.engine.guards.attributes import either_spelling, stored_attribute
from pdp.engine.model import Refused, Request
from pdp.engine.policy import Policy

MODES = ("public", "team", "confidential", "e2ee")
STORAGE = {"confidential": "embedding_only", "e2ee": "ciphertext_only"}
PLAINTEXT = ("requires_plaintext", "requiresPlaintext")


def mode_of(request: Request) -> str:
    return request.context.get("mode") or "public"


def check(policy: Policy, request: Request, data: dict[str, Any]) -> tuple[()]:
    mode = mode_of(request)
    if mode == "public":
        return ()
    if mode not in MODES:
        raise Refused("unknown_mode")
    if mode == "team":
        if not _is_member(policy, request.actor["actor_id"], request.context.get("team")):
            raise Refused("not_team_member")
        return ()
    resource = data["resource"]
    stored = stored_attribute(policy, resource["type"], resource["id"], PLAINTEXT)
    needs_plaintext = (
        either_spelling(resource["attributes"], PLAINTEXT) if stored is None else stored
    )
    if needs_plaintext not in (None, False):
        raise Refused("requires_plaintext")
    # We cannot tell ciphertext from plaintext. So arguments pass only to a resource that is stored
    # with `requires_plaintext: false`.
    if mode == "e2ee" and request.args and stored is not False:
        raise Refused("e2ee_plaintext", storage=STORAGE[mode])
    return ()


def _is_member(policy: Policy, actor_id: str, team_id: Any) -> bool:
    team = policy.entities.get(("team", team_id)) if type(team_id) is str else None
    members = team and team.attributes.get("members")
    return type(members) is list and actor_id in members
