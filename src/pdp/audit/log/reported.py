"""Records what callers report: the result of a permitted action, and events of their own."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store
from pdp.audit.log.events import REPORTED, Event, EventType, event_by, new_event
from pdp.audit.log.filters import VERDICTS, EventFilter
from pdp.audit.log.store import EventQuery, event_fields
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, Conflict, Forbidden, NotFound
from pdp.base.formats.documents import Document, Money, Name, Whole, lower
from pdp.base.formats.strict_json import load_stored
from pdp.db.tables import decision_results
from pdp.engine import Outcome, canonical_type

Redact = Callable[[str, list[str] | None], Awaitable[str]]
"""Redacts a text with the workspace's patterns and the listed detectors, or else with all."""

NAMES_PATH = "context.names"


def _verdict(value: Any) -> Any:
    return VERDICTS.get(value.lower(), value.lower()) if isinstance(value, str) else value


class Result(Document):
    synonyms = {"summary": "data_summary"}
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"status": "success", "executionTimeMs": 245, "dataSummary": "50 emails"}]
        }
    )

    status: Annotated[Literal["success", "error", "denied"], BeforeValidator(lower)]
    execution_time_ms: Annotated[int, Field(ge=0)] | Annotated[float, Field(ge=0)] | None = None
    data_summary: str | None = Field(None, max_length=10_000)
    provider: Name | None = None
    model: Name | None = None
    input_tokens: Whole | None = Field(None, ge=0)
    output_tokens: Whole | None = Field(None, ge=0)
    cost: Money | None = Field(None, description="Of a call of a model. It settles the budget.")


class ReportedEvent(Document):
    synonyms = {"metadata": "details", "outcome": "decision"}
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"action": "delete", "resourceType": "vault", "resourceId": "sms-token"}]
        }
    )

    event_type: Name = Field("event", description=f"Stored with `{REPORTED}` in front.")
    actor_id: Name | None = Field(None, description="Default: the caller.")
    actor_type: Name | None = None
    action: Name | None = None
    resource_type: Name | None = None
    resource_id: Name | None = None
    decision: Annotated[Literal["permit", "deny"] | None, BeforeValidator(_verdict)] = None
    reason: Name | None = None
    owner_id: Name | None = None
    plugin: Name | None = None
    agent_assisted_by: Name | None = None
    args: dict[str, Any] = {}
    context: dict[str, Any] = {}
    details: dict[str, Any] = {}


def reported_event(caller: Caller, sent: ReportedEvent) -> Event:
    """Builds the event that a caller reports.

    The prefix `reported.` marks it as the caller's claim. The mark is in the event's type, because
    that column is sealed and outlasts an erasure.
    """
    actor_id = sent.actor_id or caller.id
    actor_type = sent.actor_type or (caller.type if actor_id == caller.id else "unknown")
    if caller.is_self_only and (actor_id, canonical_type(actor_type)) != (caller.id, caller.type):
        raise Forbidden(f"a token of type {caller.type} may report only about itself")
    args, context, details = sent.args, sent.context, sent.details
    if lower(context.get("mode")) not in (None, "public"):
        # As for a decision: outside public mode, the log holds no content.
        args, context = {}, {"mode": context["mode"]}
        details = {"masked": ["args", "context", "details"]}
    if assisting_agent := sent.agent_assisted_by or caller.assisted_by:
        context = context | {"agent_assisted_by": assisting_agent}
    return new_event(
        REPORTED + sent.event_type.removeprefix(REPORTED),
        actor_id=actor_id,
        actor_type=actor_type,
        action=sent.action,
        resource_type=sent.resource_type,
        resource_id=sent.resource_id,
        decision=sent.decision,
        reason=sent.reason,
        owner_id=sent.owner_id,
        request_id=caller.request_id,
        plugin=sent.plugin,
        args=args,
        context=context,
        details=details | {"reported_by": caller.id},
    )


async def _loggable_summary(summary: str, decision: dict[str, Any], redact: Redact) -> str | None:
    """The result's summary as the log may hold it, or None to leave it out.

    A summary of the data is content, so it gets the same protection as the decision's arguments.
    """
    details = decision["details"]
    # An erased decision no longer says what its mode was, or which detectors it had.
    if details is None or decision["context"].get("mode") not in (None, "public"):
        return None
    if decision["outcome"] != Outcome.REDACT:
        return summary
    # The request listed names to redact. The log does not have them, so they cannot be redacted
    # from the summary.
    if NAMES_PATH in details.get("masked", ()):
        return None
    try:
        return await redact(summary, details.get("detectors"))
    except BadInput:
        return None


async def report_result(
    connection: AsyncConnection, caller: Caller, decision_id: str, result: Result, redact: Redact
) -> dict[str, Any]:
    """Records the result of a permitted action.

    A decision has only one result. Sending the same report again is a retry, and gets the same
    answer. A different report is a conflict.
    """
    workspace = caller.workspace
    events = EventQuery(workspace, EventFilter())
    row = await events.narrowed(event_type=EventType.POLICY_EVALUATED).one(connection, decision_id)
    if row is None:
        raise NotFound("there is no such decision")
    decision = event_fields(row)
    if caller.is_self_only and decision["actor_id"] != caller.id:
        raise Forbidden(f"a token of type {caller.type} may report only about itself")
    if decision["decision"] != "permit":
        raise Conflict("that decision was a deny, so it has no result")

    sent = {
        "decision_id": decision_id,
        **result.model_dump(by_alias=False, mode="json", exclude_none=True),
    }
    details = dict(sent)
    if result.data_summary is not None:
        details["data_summary"] = await _loggable_summary(result.data_summary, decision, redact)
        if details["data_summary"] is None:
            del details["data_summary"]
    event = event_by(
        caller,
        EventType.RESULT_REPORTED,
        decision["action"],
        decision["resource_type"],
        reason=result.status,
        details=details,
        **{name: decision[name] for name in ("resource_id", "owner_id", "plugin")},
    )
    results = decision_results.c
    link = insert(decision_results).values(
        workspace=workspace, decision_id=decision_id, event_id=event.id, status=result.status
    )
    event_id = await connection.scalar(link.on_conflict_do_nothing().returning(results.event_id))
    if event_id:
        await store.append(connection, workspace, event)
    else:
        this = (results.workspace == workspace, results.decision_id == decision_id)
        event_id = (await connection.execute(select(results.event_id).where(*this))).scalar_one()
        earlier = await events.one(connection, event_id)
        # An older release logged the summary as it was sent.
        same_report = (load_stored(event.details), sent)
        if earlier is None or event_fields(earlier)["details"] not in same_report:
            raise Conflict("another result has already been reported for that decision")
        await store.append(connection, workspace)
    return {"decisionId": decision_id, "eventId": event_id, **result.model_dump(mode="json")}
