"""Works out which consents a permit depends on. The consent guard looks them up."""

from pdp.engine.model import ConsentNeed, Request, Rule

PLUGIN_PURPOSE = "third_party_plugins"
AI_PURPOSE = "ai_processing"
HANDOFF_PURPOSE = "handoff"


def consents_needed(request: Request, rule: Rule, plugin: str | None) -> tuple[ConsentNeed, ...]:
    implied = AI_PURPOSE if request.resource["type"] == "llm" else None
    purposes = (rule.requires_consent, request.context.get("purpose"), implied)
    if purposes == (None, None, None):
        return ()
    named = dict.fromkeys(purpose for purpose in purposes if type(purpose) is str)
    return tuple(ConsentNeed(purpose, targets_of(request, purpose, plugin)) for purpose in named)


def targets_of(request: Request, purpose: str, plugin: str | None) -> tuple[str, ...]:
    """Who receives the data: the actor and any plugin, or in a handoff the agent handed to."""
    if purpose == HANDOFF_PURPOSE:
        if type(target := request.context.get("target_agent")) is str:
            return (target,)
        if request.resource["type"] == "agent":
            return (request.resource["id"],)
    actor_id = request.actor["actor_id"]
    return (actor_id,) if plugin is None else (actor_id, plugin)
