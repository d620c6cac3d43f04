"""Separates a request's content from its metadata. Outside public mode, only metadata is logged."""

from dataclasses import replace

from pdp.engine import Request

CONTEXT_METADATA = frozenset(
    {"mode", "team", "purpose", "owner_id", "target_agent", "user_consent", "context_hash"}
    | {"accepts_obligations", "agent_assisted_by"}
)
ALLOW_LIST_KEY = "redaction_allow_list"
"""The key of the context with which a caller exempts values and paths from redaction."""
ACTOR_METADATA = ("actor_id", "actor_type", "roles", "microdao_ids")


def without_content(request: Request) -> Request:
    return replace(
        request,
        actor={key: request.actor[key] for key in ACTOR_METADATA if key in request.actor},
        resource={key: request.resource[key] for key in ("type", "id")},
        args={},
        context={key: value for key, value in request.context.items() if key in CONTEXT_METADATA},
    )
