"""Reads OpenID AuthZEN 1.0 bodies as native requests, and writes answers in AuthZEN's form.

Unknown fields are ignored, as the standard requires.
"""

from collections.abc import Mapping
from typing import Any

from pdp.base.errors import BadInput
from pdp.base.formats.documents import check_name, listed
from pdp.engine import Request
from pdp.engine.request_body import optional_name, optional_object, read_context, reserved_key_error

DEFAULTS = ("subject", "action", "resource", "context")
"""The fields that a batch may give once, as defaults for all its items."""


def read_evaluation(body: Any) -> Request:
    if type(body) is not dict:
        raise BadInput("an evaluation must be a JSON object")
    subject, action, resource = (required_object(body, name) for name in DEFAULTS[:3])
    attributes = optional_object(subject, "properties", ("subject",))
    actor = {
        "actor_id": check_name(subject.get("id"), ("subject", "id")),
        "actor_type": check_name(subject.get("type"), ("subject", "type")),
        "attributes": attributes,
    }
    if attributes.get("roles") is not None:
        actor["roles"] = listed(attributes["roles"])
        if not all(type(role) is str for role in actor["roles"]):
            raise BadInput("must be a list of strings", ("subject", "properties", "roles"))
    context = read_context(optional_object(body, "context", ()))
    return Request(
        actor,
        check_name(action.get("name"), ("action", "name")),
        {
            "type": check_name(resource.get("type"), ("resource", "type")),
            "id": check_name(resource.get("id"), ("resource", "id")),
            "attributes": optional_object(resource, "properties", ("resource",)),
        },
        optional_object(action, "properties", ("action",)),
        context,
        approval_id=_approval_id(context),
    )


def _approval_id(context: dict[str, Any]) -> str | None:
    try:
        return optional_name(context, "approval_id", ("context",))
    except BadInput as error:
        raise reserved_key_error(error) from None


def required_object(body: dict[str, Any], name: str) -> dict[str, Any]:
    part = body.get(name)
    if type(part) is not dict:
        raise BadInput("is required" if part is None else "must be an object", (name,))
    return part


def decision_of(answer: Mapping[str, Any], *, with_context: bool = True) -> dict[str, Any]:
    """Turns a native answer into an AuthZEN decision.

    An error or an obligation is always sent in `context`, even if `with_context` is false.
    """
    decision: dict[str, Any] = {"decision": answer["effect"] == "permit"}
    if "error" in answer:
        decision["context"] = {"error": {"status": 400, "message": answer["error"]}}
    elif with_context or answer["obligations"]:
        decision["context"] = {name: value for name, value in answer.items() if name != "effect"}
    return decision
