"""Parses the decision route's body, which is either a native request or a tool call.

This runs for every decision, so for speed it does not use pydantic. The models in
`pdp.decisions.dialects.native` describe the same bodies for OpenAPI, and a test checks that the two
agree.
"""

from typing import Any

from pydantic.alias_generators import to_camel

from pdp.base.errors import BadInput, Location
from pdp.base.formats.documents import check_name, lower, unknown_key
from pdp.engine.guards.privacy_mode import MODES
from pdp.engine.model import Request

UNKNOWN_AGENT = "unknown"
CUSTOM_KEY = "custom"
"""The context key that is set aside for callers' own data. No guard may ever read under it."""

NATIVE_KEYS = frozenset({"actor", "action", "resource", "args", "context", "approval_id"})
TOOL_KEYS = frozenset(
    {"tool", "plugin", "agent", "agent_version", "category", "args", "context", "approval_id"}
)


def _camel_spellings(*names: str) -> dict[str, str]:
    return {to_camel(name): name for name in names}


_TOP_SPELLINGS = _camel_spellings("agent_version", "approval_id")
_ACTOR_SPELLINGS = _camel_spellings("actor_id", "actor_type", "microdao_ids")
_CONTEXT_SPELLINGS = _camel_spellings(
    "owner_id",
    "accepts_obligations",
    "agent_assisted_by",
    "target_agent",
    "context_hash",
    "user_consent",
)


def read_request(body: Any, default_agent: str = UNKNOWN_AGENT) -> Request:
    """Checks parsed JSON and makes a `Request` of it. It keeps, and may change, `body`."""
    if type(body) is not dict:
        raise BadInput("the body must be a JSON object")
    if not body.keys() <= NATIVE_KEYS:
        _rename_camel_keys(body, _TOP_SPELLINGS, ())
        body = {key: value for key, value in body.items() if value is not None}
        _check_keys(body)
    args = optional_object(body, "args", ())
    context = read_context(optional_object(body, "context", ()))
    approval_id = optional_name(body, "approval_id")
    if "tool" in body:
        return Request(
            actor={
                "actor_id": optional_name(body, "agent") or default_agent,
                "actor_type": "agent",
            },
            action="exec_tool",
            resource={"type": "tool", "id": check_name(body["tool"], ("tool",))},
            args=args,
            context=context,
            is_tool_call=True,
            plugin=optional_name(body, "plugin"),
            agent_version=optional_name(body, "agent_version"),
            category=optional_name(body, "category"),
            approval_id=approval_id,
        )
    return Request(
        _actor(body.get("actor")),
        check_name(body.get("action"), ("action",)),
        _resource(body.get("resource")),
        args,
        context,
        approval_id=approval_id,
    )


def as_body(request: Request) -> dict[str, Any]:
    """The inverse of `read_request`."""
    body: dict[str, Any]
    if request.is_tool_call:
        body = {
            "tool": request.resource["id"],
            "agent": request.actor["actor_id"],
            "plugin": request.plugin,
            "agentVersion": request.agent_version,
            "category": request.category,
        }
    else:
        body = {"actor": request.actor, "action": request.action, "resource": request.resource}
    body |= {"args": request.args, "context": request.context}
    return {key: value for key, value in body.items() if value}


def _check_keys(body: dict[str, Any]) -> None:
    """Refuses unknown keys. Ignoring one, such as `arguments` for `args`, could dodge a rule."""
    is_tool_call = "tool" in body
    for key in body:
        if key in (TOOL_KEYS if is_tool_call else NATIVE_KEYS):
            continue
        if key in NATIVE_KEYS:
            raise BadInput("cannot be sent with `tool`: send one shape or the other", (key,))
        if key not in TOOL_KEYS:
            raise BadInput(unknown_key(key, sorted(NATIVE_KEYS | TOOL_KEYS)), (key,))
        if "actor" in body:
            raise BadInput("belongs to a tool call, not to a request with an `actor`", (key,))
        raise BadInput("is required", ("tool",))


def _actor(actor: Any) -> dict[str, Any]:
    if actor is None:
        raise BadInput("is required; or send `tool` for a tool call", ("actor",))
    if type(actor) is not dict:
        raise BadInput("must be an object", ("actor",))
    _rename_camel_keys(actor, _ACTOR_SPELLINGS, ("actor",))
    check_name(actor.get("actor_id"), ("actor", "actor_id"))
    check_name(actor.get("actor_type"), ("actor", "actor_type"))
    optional_object(actor, "attributes", ("actor",))
    for key in ("roles", "microdao_ids"):
        names = actor.get(key)
        if names is None:
            actor.pop(key, None)
        elif type(names) is not list or not all(type(name) is str for name in names):
            raise BadInput("must be a list of strings", ("actor", key))
    return actor


def _resource(resource: Any) -> dict[str, Any]:
    if type(resource) is not dict:
        raise BadInput("is required" if resource is None else "must be an object", ("resource",))
    check_name(resource.get("type"), ("resource", "type"))
    check_name(resource.get("id"), ("resource", "id"))
    optional_object(resource, "attributes", ("resource",))
    return resource


def read_context(context: dict[str, Any]) -> dict[str, Any]:
    """Checks the context keys that guards read. Ignoring a bad value would switch a guard off."""
    if context:
        try:
            _check_reserved_keys(context)
        except BadInput as error:
            raise reserved_key_error(error) from None
    return context


def _check_reserved_keys(context: dict[str, Any]) -> None:
    _rename_camel_keys(context, _CONTEXT_SPELLINGS, ("context",))
    for key in ("owner_id", "agent_assisted_by", "target_agent", "context_hash"):
        optional_name(context, key, ("context",))
    for key in ("accepts_obligations", "user_consent"):
        if not isinstance(context.get(key), bool | None):
            raise BadInput("must be true or false", ("context", key))
    if context.get("mode") is not None:
        context["mode"] = lower(context["mode"])
        if context["mode"] not in MODES:
            raise BadInput(f"must be one of {', '.join(MODES)}", ("context", "mode"))
        if context["mode"] != "public":
            optional_name(context, "team", ("context",))


def reserved_key_error(error: BadInput) -> BadInput:
    """Adds advice to an error about a reserved context key, in case the caller meant their own."""
    own = f"context.{CUSTOM_KEY}.{error.location[-1]}"
    advice = f"This key is reserved; if it is your own, send it as {own}, which only rules read"
    return BadInput(f"{error.cause}. {advice}", error.location)


def _rename_camel_keys(
    fields: dict[str, Any], spellings: dict[str, str], location: Location
) -> None:
    for camel, snake in spellings.items():
        if camel in fields:
            # Check before changing `fields`. The items of a batch share their default objects, so a
            # change would hide the fault from the later items.
            if fields[camel] is not None and fields.get(snake) is not None:
                raise BadInput("is given in both spellings", (*location, snake))
            if (value := fields.pop(camel)) is not None:
                fields[snake] = value


def optional_name(fields: dict[str, Any], key: str, location: Location = ()) -> str | None:
    value = fields.get(key)
    return None if value is None else check_name(value, (*location, key))


def optional_object(fields: dict[str, Any], key: str, location: Location) -> dict[str, Any]:
    value = fields.get(key)
    if value is None:
        fields.pop(key, None)
        return {}
    if type(value) is not dict:
        raise BadInput("must be an object", (*location, key))
    return value
