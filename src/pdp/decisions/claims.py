"""What a request may claim when an agent, plugin or device asks about itself."""

from dataclasses import replace

from pdp.audit.log.content import ALLOW_LIST_KEY
from pdp.auth.callers import Caller
from pdp.base.errors import Forbidden
from pdp.engine import Request, canonical_type
from pdp.engine.guards.sensitivity import is_sensitive


def vouched_by_token(caller: Caller, request: Request) -> Request:
    """The request with only the facts that the caller's token proves.

    A service that asks about a user vouches for that user's roles and attributes. An agent that
    asks about itself could claim anything, so its claims are dropped.
    """
    actor, resource = request.actor, request.resource
    if actor["actor_id"] != caller.id or canonical_type(actor["actor_type"]) != caller.type:
        raise Forbidden(f"a token of type {caller.type} may ask only with itself as the actor")
    dropped = ["user_consent", ALLOW_LIST_KEY]
    if caller.type == "device":
        # A device may read what it owns, so a device must not name the owner itself.
        dropped.append("owner_id")
    # These two attributes can only make the decision stricter, so anyone may claim them.
    claimed, admitted = resource.get("attributes") or {}, {}
    if is_sensitive(claimed.get("sensitivity")):
        admitted["sensitivity"] = claimed["sensitivity"]
    if claimed.get("requires_plaintext"):
        admitted["requires_plaintext"] = True
    return replace(
        request,
        actor={"actor_id": caller.id, "actor_type": caller.type, "roles": list(caller.token_roles)},
        resource={"type": resource["type"], "id": resource["id"], "attributes": admitted},
        context={key: value for key, value in request.context.items() if key not in dropped},
    )
