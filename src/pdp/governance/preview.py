"""Previews the effect of a policy change, and explains decisions. Nothing here writes."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Sequence
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from pdp.audit.log.events import EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, event_fields
from pdp.auth.callers import REVIEW, Caller, Role
from pdp.base.errors import Conflict, NotFound
from pdp.decisions.claims import vouched_by_token
from pdp.decisions.pipeline import Pipeline
from pdp.engine import Outcome, Request, canonical_type, decide
from pdp.engine.analysis.decision_tables import refuse_beyond_limit
from pdp.engine.analysis.explain import explain
from pdp.engine.analysis.lint.rules import findings_hidden_by
from pdp.governance import versions
from pdp.governance.changes import ChangeSet, check_integrity, difference
from pdp.governance.proposals.model import Proposal
from pdp.governance.proposals.service import current_changes
from pdp.governance.replay import Replay, recorded_request
from pdp.policies import definitions, safeguards, store
from pdp.policies.lint import lint_rules
from pdp.policies.safeguards import Safeguard
from pdp.policies.schemas import RelationTypeSpec
from pdp.policies.service import Policies
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import Change, PolicyEdit

_ASSESSED_PERIOD = timedelta(days=30)


class ReplayTimeout(NamedTuple):
    """When to cut a replay short: after `seconds`, or once the client has disconnected."""

    seconds: float
    is_disconnected: Callable[[], Awaitable[bool]] | None = None


_ASSESSMENT_TIMEOUT = ReplayTimeout(10)


@dataclass(frozen=True)
class Previews:
    policies: Policies
    pipeline: Pipeline

    async def explain_new(self, caller: Caller, request: Request) -> dict[str, Any]:
        """Explains how the current policy would decide a request. Nothing is recorded."""
        snapshot = await self.pipeline.snapshots.current(caller.workspace)
        actor = request.actor["actor_id"], canonical_type(request.actor["actor_type"])
        if caller.is_self_only and actor == (caller.id, caller.type):
            request = vouched_by_token(caller, request)
        evaluation = await self.pipeline.dry_run(
            caller, self.pipeline.with_known_purpose(request), snapshot
        )
        refuse_beyond_limit(evaluation.decision)
        arguments = (
            snapshot.policy,
            evaluation.request,
            evaluation.microseconds / 1e6,
            evaluation.decision,
        )
        return await asyncio.to_thread(explain, *arguments, facts=evaluation.facts) | {
            "policy_version": snapshot.head.version
        }

    async def explain_past(self, caller: Caller, decision_id: str) -> dict[str, Any]:
        """Explains a recorded decision, using the policy version and the time that it had.

        The answer shown is the recorded one, even if deciding again gives another.
        """
        decisions = EventQuery(caller.workspace, EventFilter()).narrowed(
            event_type=EventType.POLICY_EVALUATED
        )
        async with self.policies.database.transaction(caller.workspace) as connection:
            if (row := await decisions.one(connection, decision_id)) is None:
                raise NotFound("there is no such decision")
            if (recorded := recorded_request(row)) is None:
                raise Conflict("that decision's content was erased, or was never kept")
            event = event_fields(row)
            snapshot = await versions.snapshot_at(
                connection, caller.workspace, event["policy_version"]
            )
        (request, masked, _), now = recorded, datetime.fromisoformat(event["timestamp"]).timestamp()
        facts, max_steps = recorded.facts(snapshot.policy), self.pipeline.max_steps
        decision = decide(snapshot.policy, request, now, max_steps=max_steps, facts=facts)
        # Consents, rate limits, approvals and masked values shaped the decision, and cannot be
        # reproduced. So the recorded answer replaces the new one.
        decision.effect, decision.outcome = event["decision"], Outcome(event["outcome"])
        decision.reason, decision.rule_id = event["reason"], event["rule_id"]
        decision.error = event["details"].get("error")
        arguments = (snapshot.policy, request, now, decision, masked, facts)
        return await asyncio.to_thread(explain, *arguments) | {
            "policy_version": event["policy_version"],
            "masked": masked,
            "recorded": {
                name: event[name] for name in ("decision", "outcome", "reason", "rule_id")
            },
        }

    async def replay_of(self, caller: Caller, candidate: ChangeSet) -> Replay:
        """Prepares a replay of the candidate changes. `run_replay` runs it."""
        async with self._read_only_edit(caller) as (edit, snapshot):
            changes = await candidate.against(edit)
            await check_integrity(edit, changes)
        return (await _prepare_replay(snapshot, changes))[0]

    def run_replay(
        self, caller: Caller, replay: Replay, wanted: EventFilter
    ) -> AsyncGenerator[None, None]:
        return replay.run(self.policies.database, caller.workspace, wanted, self.pipeline.is_busy)

    async def assess(
        self,
        caller: Caller,
        proposal: Proposal,
        replay_timeout: ReplayTimeout = _ASSESSMENT_TIMEOUT,
    ) -> dict[str, Any]:
        """The proposal as a reviewer sees it: with lint findings, broken tests and a replay."""
        async with self._read_only_edit(caller) as (edit, snapshot):
            changes, stale = await current_changes(edit, proposal)
        effect = await self._impact(caller, snapshot, changes, replay_timeout)
        return proposal.as_json() | effect | {"changedSince": [change.subject for change in stale]}

    async def preview(
        self, caller: Caller, candidate: ChangeSet, replay_timeout: ReplayTimeout
    ) -> dict[str, Any]:
        """Like `assess`, for a change that is not yet saved or proposed."""
        async with self._read_only_edit(caller) as (edit, snapshot):
            changes = await candidate.against(edit)
            await check_integrity(edit, changes)
        diff = [
            difference(c.kind, c.key, c.before.body if c.before else None, c.body) for c in changes
        ]
        return await self._impact(caller, snapshot, changes, replay_timeout) | {"diff": diff}

    async def _impact(
        self,
        caller: Caller,
        snapshot: Snapshot,
        changes: Sequence[Change],
        replay_timeout: ReplayTimeout,
    ) -> dict[str, Any]:
        """Lints the changed rules, runs the decision tables, and replays recent decisions.

        An auditor sees the whole replay. A reviewer sees its counts, without actors or examples.
        Anyone else gets no replay.
        """
        replay, candidate = await _prepare_replay(snapshot, changes)
        is_auditor, report = Role.AUDITOR in caller.roles, None
        if is_auditor or REVIEW.refusal(caller) is None:
            deadline, is_complete = time.monotonic() + replay_timeout.seconds, True
            recent = EventFilter(since=datetime.now(UTC) - _ASSESSED_PERIOD)
            async with aclosing(self.run_replay(caller, replay, recent)) as parts:
                async for _ in parts:
                    if time.monotonic() > deadline or (
                        replay_timeout.is_disconnected and await replay_timeout.is_disconnected()
                    ):
                        is_complete = False
                        break
            report = replay.report(with_people=is_auditor) | {"complete": is_complete}
        rule_ids = [change.key for change in changes if change.kind == "rule"]
        named = [change.key for change in changes if change.kind == definitions.KIND]
        if any(change.kind == RelationTypeSpec.kind for change in changes):
            rule_ids += await asyncio.to_thread(candidate.rules_to_lint_for_relations)
        rule_ids = [*dict.fromkeys([*rule_ids, *candidate.rules_to_lint_for(named)])]
        findings = await asyncio.to_thread(lint_rules, candidate.policy, rule_ids)
        findings += await asyncio.to_thread(findings_hidden_by, candidate.policy, rule_ids)
        return {
            "lint": findings,
            "brokenTests": await asyncio.to_thread(safeguards.broken_cases, snapshot, candidate),
            "replay": report,
        }

    @asynccontextmanager
    async def _read_only_edit(self, caller: Caller) -> AsyncIterator[tuple[PolicyEdit, Snapshot]]:
        """Opens a `PolicyEdit` only for reading, with the current snapshot. It takes no lock."""
        safeguard = Safeguard(self.policies.snapshots)
        async with self.policies.database.transaction(
            caller.workspace, snapshot=True
        ) as connection:
            edit = PolicyEdit(
                connection,
                caller,
                (await store.read_head(connection, caller.workspace)).version,
                safeguard,
            )
            yield edit, await safeguard.snapshot(edit)


async def _prepare_replay(snapshot: Snapshot, changes: Sequence[Change]) -> tuple[Replay, Snapshot]:
    candidate = await asyncio.to_thread(safeguards.with_changes, snapshot, changes)
    return await asyncio.to_thread(Replay, snapshot.policy, candidate.policy, changes), candidate
