"""Decide, commit the record, and only then answer."""

from dataclasses import dataclass, replace
from typing import Any

from pdp.audit.events import Event, EventType, new_event, now_microseconds
from pdp.audit.recorder import Recorder
from pdp.auth.callers import Caller
from pdp.engine import Decision, Outcome, Request, canonical_type, decide
from pdp.errors import Forbidden, Unavailable
from pdp.policies.snapshots import Snapshot, Snapshots


@dataclass(frozen=True)
class Pipeline:
    snapshots: Snapshots
    recorder: Recorder
    max_steps: int

    async def evaluate(self, caller: Caller, request: Request) -> dict[str, Any]:
        """The answer to `request`, which is in the log by the time that this returns."""
        if caller.is_self_only:
            request = _vouched_by_token(caller, request)
        snapshot = self.snapshots.latest(caller.workspace)
        if snapshot is not None:
            answer = await self._decide(caller, request, snapshot, snapshot.head.token)
            if answer is not None:
                return answer
        # This snapshot is read after the request arrived, so it has every change acknowledged
        # before then. Checking it again would let a stream of changes starve the request.
        snapshot = await self.snapshots.current(caller.workspace)
        answer = await self._decide(caller, request, snapshot, None)
        assert answer is not None
        return answer

    async def _decide(
        self, caller: Caller, request: Request, snapshot: Snapshot, token: str | None
    ) -> dict[str, Any] | None:
        """None if the commit found that `token` is out of date."""
        now = now_microseconds()
        decision = decide(snapshot.policy, request, now / 1e6, max_steps=self.max_steps)
        event = decision_event(caller, request, decision, snapshot.head.version, now)
        recorded = self.recorder.record(caller.workspace, (event,), token)
        try:
            if not await recorded:
                return None
        except Unavailable as error:
            # The row may have landed all the same. The id lets the caller find out.
            error.members["decision_id"] = event.id
            raise
        obligations = decision.obligations
        if decision.outcome is Outcome.REDACT:
            obligations = {**obligations, "redact": {"patterns": sorted(snapshot.patterns)}}
        return {
            "effect": decision.effect,
            "reason": decision.reason,
            "obligations": obligations,
            "outcome": decision.outcome,
            "rule_id": decision.rule_id,
            "decision_id": event.id,
            "policy_version": snapshot.head.version,
        }


def _vouched_by_token(caller: Caller, request: Request) -> Request:
    """Nobody vouches for what an agent, plugin or device claims, so its claims are dropped."""
    actor, resource = request.actor, request.resource
    if actor["actor_id"] != caller.id or canonical_type(actor["actor_type"]) != caller.type:
        raise Forbidden(f"a token of type {caller.type} may ask only with itself as the actor")
    return replace(
        request,
        actor={"actor_id": caller.id, "actor_type": caller.type, "roles": list(caller.token_roles)},
        resource={"type": resource["type"], "id": resource["id"]},
    )


def decision_event(
    caller: Caller, request: Request, decision: Decision, version: int, now: int
) -> Event:
    """It holds the whole request, so that the decision can be replayed."""
    actor, resource = request.actor, request.resource
    details: dict[str, Any] = {"caller": caller.id, "actor": actor, "resource": resource}
    if request.is_tool_call:
        details["tool_call"] = {
            "plugin": request.plugin,
            "agent_version": request.agent_version,
            "category": request.category,
        }
    if decision.error:
        details["error"] = decision.error
    return new_event(
        EventType.POLICY_EVALUATED,
        microseconds=now,
        actor_type=actor["actor_type"],
        actor_id=actor["actor_id"],
        action=request.action,
        resource_type=resource["type"],
        resource_id=resource["id"],
        decision=decision.effect,
        reason=decision.reason,
        outcome=decision.outcome,
        rule_id=decision.rule_id,
        policy_version=version,
        owner_id=decision.owner_id,
        request_id=caller.request_id,
        plugin=decision.plugin,
        args=request.args,
        context=request.context,
        details=details,
    )
