"""The path of every decision: decide by the rules, run the guards, commit, and only then answer."""

import asyncio
import hmac
import time
from collections.abc import Sequence
from functools import cache

from pdp.approvals.service import Approvals
from pdp.audit.log.events import now_microseconds
from pdp.audit.log.recorder import Recorder
from pdp.auth.callers import Caller
from pdp.auth.tokens import signing_secret
from pdp.base import metrics
from pdp.base.errors import BadInput, Unavailable, Violation
from pdp.consent.devices import Devices
from pdp.consent.store import OwnerFactsReader
from pdp.db.database import Database
from pdp.decisions.claims import vouched_by_token
from pdp.decisions.evaluation import Evaluation
from pdp.decisions.guards import Guard
from pdp.decisions.guards.approval import ApprovalGuard
from pdp.decisions.guards.consent import ConsentGuard
from pdp.decisions.guards.content import ContentGuard
from pdp.decisions.guards.device import DeviceGuard
from pdp.decisions.guards.obligation import ObligationGuard
from pdp.decisions.guards.redemption import RedemptionGuard
from pdp.decisions.guards.relationships import RelationshipGuard
from pdp.decisions.ledger import Answers, Call, Ledger
from pdp.decisions.retries import Retry
from pdp.engine import Effect, Facts, Outcome, Request, decide
from pdp.engine.request_body import reserved_key_error
from pdp.policies.schemas import check_purpose
from pdp.policies.snapshots import Snapshot, Snapshots
from pdp.redaction.workers import Redactor
from pdp.redaction.workers.sanitiser import Sanitiser
from pdp.relationships.reader import RelationshipReader
from pdp.settings import Settings

_LARGE_BATCH = 50
"""A batch this large waits for its turn, and pauses for other callers after every 50 requests."""
_TURN_SECONDS = 0.25
_decisions_counter = cache(metrics.DECISIONS.labels)


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        snapshots: Snapshots,
        recorder: Recorder,
        related: RelationshipReader,
        approvals: Approvals,
        devices: Devices,
        redactor: Redactor,
        purposes: Sequence[str],
    ) -> None:
        self.snapshots = snapshots
        self.recorder = recorder
        self.max_steps = settings.max_steps
        self._purposes = purposes
        self._large_batches = asyncio.Lock()
        self._ledger = Ledger(
            database, settings.max_waiting_decisions, settings.max_pending_approvals
        )
        facts = OwnerFactsReader(database, settings.max_waiting_decisions)
        hash_key = hmac.digest(signing_secret(settings).encode(), b"content hash", "sha256")
        # The guards run in this order, and each sees what the earlier ones did. A refusal does not
        # end the list: the content guard must still keep private content out of the log.
        self._guards: tuple[Guard, ...] = (
            RelationshipGuard(related, settings.max_steps),
            RedemptionGuard(approvals, self._ledger, related, settings.max_steps),
            DeviceGuard(devices),
            ConsentGuard(facts),
            ContentGuard(redactor, Sanitiser(redactor, settings), facts, hash_key),
            ApprovalGuard(),
            ObligationGuard(),
        )

    def with_known_purpose(self, request: Request) -> Request:
        """Raises `BadInput` for an unknown `context.purpose`. The settings list the known ones."""
        if (purpose := request.context.get("purpose")) is not None:
            try:
                check_purpose(purpose, self._purposes, ("context", "purpose"))
            except BadInput as error:
                raise reserved_key_error(error) from None
        return request

    async def evaluate(
        self,
        caller: Caller,
        requests: Sequence[Request],
        idempotency_key: str | None = None,
        stop_at: Effect | None = None,
    ) -> Answers:
        """Decides the requests on one policy version, and commits their events before it returns.

        With `stop_at`, the answers end at the first one that has that effect.
        """
        if caller.is_self_only:
            requests = [vouched_by_token(caller, request) for request in requests]
        retry = Retry.of(caller.id, idempotency_key, requests) if idempotency_key else None
        # The snapshot in memory may be out of date, so the commit compares its token with the
        # database's. A snapshot that is read after the request arrived has every change that was
        # acknowledged by then. It gets no token, or a stream of changes could starve the request.
        snapshot, queue = self.snapshots.latest(caller.workspace), self._large_batches
        while True:
            is_cached = snapshot is not None
            snapshot = snapshot or await self.snapshots.current(caller.workspace)

            if len(requests) < _LARGE_BATCH:
                evaluations = [self._decide(caller, request, snapshot) for request in requests]
            else:
                evaluations = await self._decide_in_turns(queue, caller, requests, snapshot)
            if retry:
                for position, evaluation in enumerate(evaluations):
                    evaluation.retry = retry, position

            await self._run_guards(evaluations)

            token = evaluations[0].snapshot.head.token if is_cached else None
            answers = await self._commit(caller.workspace, Call(evaluations, token, retry, stop_at))
            if answers is not None:
                for answer in answers:
                    _decisions_counter(answer["effect"], answer["outcome"]).inc()
                return answers

            # The policy has changed: read it, and decide again. A large batch has waited in the
            # queue once already, so it gets an empty queue of its own.
            snapshot, queue = None, asyncio.Lock()

    async def would_permit(
        self, caller: Caller, requests: Sequence[Request], snapshot: Snapshot
    ) -> list[bool]:
        """What `evaluate` would say if no rate limit or budget were used up. Nothing is written.

        Raises `Violation` if a limit of `related` leaves an answer unknown.
        """
        evaluations = [self._decide(caller, request, snapshot) for request in requests]
        await self._run_guards(
            [
                e
                for e in evaluations
                if e.decision.effect == "permit" or (e.facts and e.facts.missing)
            ]
        )
        for e in evaluations:
            if e.facts and e.facts.passed_limit and e.decision.reason == "evaluation_error":
                message = f"the search cannot be completed: {e.facts.passed_limit}"
                raise Violation.of("search_too_large", message, e.decision.rule_id)
        return [evaluation.decision.effect == "permit" for evaluation in evaluations]

    async def passes_guards(self, evaluation: Evaluation) -> bool:
        """Whether a permit is still a plain one after the guards. Nothing is written."""
        await self._run_guards([evaluation])
        return evaluation.decision.outcome is Outcome.ALLOW and not evaluation.spends

    async def dry_run(self, caller: Caller, request: Request, snapshot: Snapshot) -> Evaluation:
        """Takes one request through the rules and the guards. Nothing is written."""
        evaluation = self._decide(caller, request, snapshot)
        await self._run_guards([evaluation])
        return evaluation

    def is_busy(self) -> bool:
        """Whether decisions are coming in. Long work, such as a replay, then pauses for them."""
        return time.monotonic() - self.recorder.last_write < 0.02

    def _decide(self, caller: Caller, request: Request, snapshot: Snapshot) -> Evaluation:
        now, policy = now_microseconds(), snapshot.policy
        facts = Facts(policy.relation_types)
        decision = decide(policy, request, now / 1e6, max_steps=self.max_steps, facts=facts)
        return Evaluation(caller, request, decision, snapshot, now, facts)

    async def _decide_in_turns(
        self, queue: asyncio.Lock, caller: Caller, requests: Sequence[Request], snapshot: Snapshot
    ) -> list[Evaluation]:
        """Large batches take turns, so that a small call waits behind one of them at most.

        A batch that is not done after `_TURN_SECONDS` goes to the back of the queue.
        """
        evaluations: list[Evaluation] = []
        # The overload check must count these waiting requests, or it would admit any number.
        self.recorder.undecided += len(requests)
        try:
            while len(evaluations) < len(requests):
                async with queue:
                    if not evaluations:
                        snapshot = self.snapshots.latest(caller.workspace) or snapshot
                    ends = time.monotonic() + _TURN_SECONDS
                    while some := requests[len(evaluations) : len(evaluations) + _LARGE_BATCH]:
                        evaluations += [self._decide(caller, request, snapshot) for request in some]
                        await asyncio.sleep(0)
                        if time.monotonic() > ends:
                            break
        finally:
            self.recorder.undecided -= len(requests)
        return evaluations

    async def _run_guards(self, evaluations: Sequence[Evaluation]) -> None:
        guarded = [evaluation for evaluation in evaluations if self._needs_a_guard(evaluation)]
        if len(guarded) == 1:
            await self._guard(guarded[0])
        elif guarded:
            # Guards that run at the same time share their reads of the database.
            await asyncio.gather(*map(self._guard, guarded))

    def _needs_a_guard(self, evaluation: Evaluation) -> bool:
        """Most decisions need none, and so cost no task."""
        for guard in self._guards:  # noqa: SIM110 (`any` and its generator are slower)
            if guard.applies(evaluation):
                return True
        return False

    async def _guard(self, evaluation: Evaluation) -> None:
        for guard in self._guards:
            if guard.applies(evaluation):
                await guard.check(evaluation)

    async def _commit(self, workspace: str, call: Call) -> Answers | None:
        """The answers, once their events are committed. None if the policy has changed."""
        evaluations = call.evaluations
        try:
            if call.retry or any(evaluation.spends for evaluation in evaluations):
                return await self._ledger.settle(workspace, call)
            if call.stop_at:
                effects = [evaluation.decision.effect for evaluation in evaluations]
                evaluations = evaluations[: [*effects, call.stop_at].index(call.stop_at) + 1]
            events = [event for evaluation in evaluations for event in evaluation.events()]
            if await self.recorder.record(workspace, events, call.token):
                return [evaluation.answer() for evaluation in evaluations]
        except Unavailable as error:
            # The commit may have succeeded without our hearing so. The id lets the caller look.
            if len(evaluations) == 1 and evaluations[0].event_id:
                error.members["decision_id"] = evaluations[0].event_id
            raise
        return None
