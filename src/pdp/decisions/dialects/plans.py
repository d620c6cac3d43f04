"""Plans: the condition that a resource must meet for a request about it to be a plain permit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from pdp.audit.log.content import ACTOR_METADATA, without_content
from pdp.audit.log.events import Event, EventType, new_event, now_microseconds
from pdp.audit.log.masking import may_have_secret
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, Violation
from pdp.base.formats.strict_json import dump_text, fingerprint
from pdp.db.database import Database
from pdp.decisions.claims import vouched_by_token
from pdp.decisions.evaluation import Evaluation
from pdp.decisions.pipeline import Pipeline
from pdp.engine import Decision, Outcome, Policy, Request, canonical_type
from pdp.engine.conditions.state import OutOfSteps
from pdp.engine.guards.privacy_mode import mode_of
from pdp.engine.plans import formulas
from pdp.engine.plans.formulas import Formula, Inexpressible, Member, OneOf
from pdp.engine.plans.planner import NO_ID, Planner
from pdp.engine.request_body import read_request
from pdp.policies.snapshots import Snapshot
from pdp.relationships.lookups import Lookups

# A plan stands for many decisions, so it may take this many times the steps of one.
_STEPS_FACTOR = 5
_REPEATS = 10
_MAX_TESTS = 100_000
_LONGEST_LOGGED = 16_384


@dataclass(frozen=True)
class Plans:
    pipeline: Pipeline
    database: Database
    max_ids: int

    async def make(self, caller: Caller, body: Any) -> dict[str, Any]:
        """Returns the plan, once its event is committed. It spends nothing."""
        request = self.pipeline.with_known_purpose(_read(body))
        if caller.is_self_only:
            request = vouched_by_token(caller, request)
        snapshot, now = await self.pipeline.snapshots.current(caller.workspace), now_microseconds()
        formula: Formula = False
        if await self._passes_later_guards(caller, request, snapshot, now):
            formula = await self._formula(caller, request, snapshot, now)
        self._check(formula)
        kind = ("always" if formula else "never") if isinstance(formula, bool) else "conditional"
        condition, version = formulas.as_logic(formula), snapshot.head.version
        event = _event(caller, request, kind, condition, snapshot)
        await self.pipeline.recorder.record(caller.workspace, (event,))
        return {
            "kind": kind,
            "condition": condition,
            "decision_id": event.id,
            "policy_version": version,
        }

    async def _passes_later_guards(
        self, caller: Caller, request: Request, snapshot: Snapshot, now: int
    ) -> bool:
        """Whether the guards that run after the rules would leave a permit as it is."""
        if mode_of(request) == "confidential" and request.context.get("user_consent") is not True:
            return False  # It needs either a stored consent or a redaction.
        permit = Decision("permit", Outcome.ALLOW, "", None, {}, None, None)
        return await self.pipeline.passes_guards(Evaluation(caller, request, permit, snapshot, now))

    async def _formula(
        self, caller: Caller, request: Request, snapshot: Snapshot, now: int
    ) -> Formula:
        actor = canonical_type(request.actor["actor_type"]), request.actor["actor_id"]
        lookups = Lookups(snapshot.policy.relation_types, actor, self.max_ids)
        steps = _STEPS_FACTOR * self.pipeline.max_steps
        vouched = partial(vouched_by_token, caller) if caller.is_self_only else None
        planner = Planner(snapshot.policy, request, now / 1e6, lookups, steps, vouched)
        try:
            return await lookups.complete(self.database, caller.workspace, planner.formula)
        except OutOfSteps:
            limit = f"{steps:,} steps ({_STEPS_FACTOR} times PDP_MAX_STEPS)"
            raise Violation.of("plan_too_large", f"the plan would take more than {limit}") from None

    def _check(self, formula: Formula) -> None:
        ids, repeated = set[Member](), 0
        for count, leaf in enumerate(formulas.leaves(formula)):
            if isinstance(leaf, Inexpressible):
                reason = "plan_too_large" if leaf.is_past_limit else "plan_not_expressible"
                message = f"{leaf.subject} cannot be planned: {leaf.cause}"
                raise Violation.of(reason, message, leaf.rule_id)
            if isinstance(leaf, OneOf):
                ids.update(member for member in leaf.members if type(member) is str)
                repeated += len(leaf.members)
            if len(ids) > self.max_ids:
                message = f"the plan would list more than {self.max_ids:,} ids (PDP_MAX_PLAN_IDS)"
                raise Violation.of("plan_too_large", message)
            if repeated > (most := _REPEATS * self.max_ids):
                limit = f"{most:,} values ({_REPEATS} times PDP_MAX_PLAN_IDS)"
                raise Violation.of("plan_too_large", f"the plan's lists would have over {limit}")
            if count > _MAX_TESTS:
                raise Violation.of(
                    "plan_too_large", f"the plan would have over {_MAX_TESTS:,} tests"
                )


def _read(body: Any) -> Request:
    if type(body) is dict and body.get("tool") is not None:
        raise BadInput("a plan is for a native request, with a resource type", ("tool",))
    if type(body) is dict and type(resource := body.get("resource")) is dict:
        if resource.get("id") is not None:
            raise BadInput("must be left out: a plan is for every id", ("resource", "id"))
        resource["id"] = "*"
    request = read_request(body)
    if request.approval_id is not None:
        raise BadInput("cannot be redeemed by a plan", ("approval_id",))
    request.resource["id"] = NO_ID
    return request


def _may_repeat_attributes(request: Request, policy: Policy) -> bool:
    """Whether the condition may hold a value that a decision's event would redact or mask."""
    actor, resource = request.actor, request.resource
    sent = (value for key, value in actor.items() if key not in ACTOR_METADATA)
    if any(sent) or resource.get("attributes"):
        return True
    stored = policy.entities.get((canonical_type(actor["actor_type"]), actor["actor_id"]))
    has_secret = may_have_secret(dump_text([actor, stored and stored.attributes]))
    return has_secret or bool(policy.entity_ids(canonical_type(resource["type"])))


def _event(
    caller: Caller, request: Request, kind: str, condition: Any, snapshot: Snapshot
) -> Event:
    """The event has none of the request's content. It has the condition if that can hold none."""
    logged = without_content(request)
    details = {"caller": caller.id, "actor": logged.actor}
    if mode_of(request) == "public" and not request.args and logged.context == request.context:
        details["condition_digest"] = fingerprint(condition).hex()
        is_private = _may_repeat_attributes(request, snapshot.policy)
        if not is_private and len(dump_text(condition)) <= _LONGEST_LOGGED:
            details["condition"] = condition
    return new_event(
        EventType.PLANNED,
        actor_type=request.actor["actor_type"],
        actor_id=request.actor["actor_id"],
        action=request.action,
        resource_type=request.resource["type"],
        reason=kind,
        policy_version=snapshot.head.version,
        request_id=caller.request_id,
        context=logged.context,
        details=details,
    )
