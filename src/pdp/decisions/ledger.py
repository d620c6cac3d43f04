"""Commits the decisions that spend or create something, in one transaction with that change.

A decision can use up part of a rate limit or a budget, redeem an approval, or create an approval
request. One advisory lock per workspace orders these transactions across all replicas. Calls that
are waiting at the same time share a transaction, so the lock is taken once for all of them.
"""

import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, any_, delete, func, literal_column, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals import store as approval_store
from pdp.approvals.model import Approval, ApprovalDraft, Status
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import Event, EventType
from pdp.auth.callers import Caller
from pdp.base import metrics
from pdp.base.errors import Conflict, Problem, Unavailable
from pdp.consent import ai, budget
from pdp.db.batching import Batcher
from pdp.db.database import Database
from pdp.db.tables import (
    ai_settings,
    ai_spending,
    approvals,
    kept_answers,
    limit_usage,
    relationships,
)
from pdp.decisions import retries
from pdp.decisions.evaluation import Evaluation
from pdp.decisions.rate_limits import Counters
from pdp.decisions.retries import Receipt, Retry, StoredReceipts
from pdp.engine import Effect
from pdp.policies.store import NO_POLICY_TOKEN

Answers = Sequence[Mapping[str, Any]]

_LOCK_CLASS = 0x6C656467
_SWEEP_BATCH_ROWS = 5000
# The subquery takes the lock first, so the time is read after it.
_LOCK_AND_READ_HEAD = text("""
    SELECT clock_timestamp(), (SELECT token::text FROM policy_heads WHERE workspace = :workspace)
    FROM (SELECT pg_advisory_xact_lock(:class, :key) OFFSET 0) locked
""")


class Call(NamedTuple):
    """The evaluations of one API call, which commit together or not at all."""

    evaluations: Sequence[Evaluation]
    token: str | None
    """The token of the policy version that decided them. None skips the check for a newer one."""
    retry: Retry | None = None
    stop_at: Effect | None = None


def _weigh(call: Call) -> int:
    """The call's weight in a batch. Heavy calls shrink the batch, so the lock is held briefly."""
    # Approvals and AI budgets need SQL statements of their own, so they weigh more.
    return sum(
        25 if evaluation.asks or evaluation.redeems or evaluation.ai else 4
        for evaluation in call.evaluations
    )


class Ledger:
    """Queues calls by workspace, and commits each batch of them under the workspace's lock."""

    def __init__(self, database: Database, max_waiting: int, max_pending_approvals: int) -> None:
        self._database = database
        self._max_pending = max_pending_approvals
        self._batcher = Batcher(self._commit, max_waiting, _weigh)

    async def settle(self, workspace: str, call: Call) -> Answers | None:
        """Commits the call's events with what it spends, and returns its answers.

        Returns None, and spends nothing, if the policy has changed since the call's `token`.
        """
        return await self._batcher.submit(workspace, call, len(call.evaluations))

    async def receipt(self, workspace: str, retry: Retry, position: int) -> Receipt | None:
        """What earlier attempts of a call spent on the request at `position`, if anything."""
        async with self._database.transaction(workspace, urgent=True) as connection:
            stored = (await retries.read(connection, workspace, [retry])).get(retry.key)
        return stored.receipts.get(position) if stored else None

    async def _commit(self, workspace: str, calls: list[Call]) -> list[Answers | Problem | None]:
        started = time.perf_counter()
        try:
            results = await self._transact(workspace, calls)
        except Unavailable:
            metrics.COMMIT_FAILURES.inc()
            raise
        metrics.COMMIT_SECONDS.observe(time.perf_counter() - started)
        return results

    async def _transact(self, workspace: str, calls: list[Call]) -> list[Answers | Problem | None]:
        lock = {
            "workspace": workspace,
            "class": _LOCK_CLASS,
            "key": zlib.crc32(workspace.encode()) >> 1,
        }
        async with self._database.transaction(workspace, urgent=True) as connection:
            now, token = (await connection.execute(_LOCK_AND_READ_HEAD, lock)).one()
            transaction = _Transaction(connection, workspace, now, self._max_pending)
            current = [call.token in (None, token or NO_POLICY_TOKEN) for call in calls]
            await transaction.load(
                [call for call, is_current in zip(calls, current, strict=True) if is_current]
            )
            results = [
                await transaction.apply(call) if is_current else None
                for call, is_current in zip(calls, current, strict=True)
            ]
            await transaction.flush()
        return results


@dataclass
class _Transaction:
    """One locked transaction: `load` once, `apply` each call in turn, then `flush`."""

    connection: AsyncConnection
    workspace: str
    now: datetime
    max_pending: int
    events: list[Event] = field(default_factory=list)
    stored_receipts: dict[bytes, StoredReceipts] = field(default_factory=dict)
    """The receipts of earlier attempts, by `Retry.key`."""
    changed_receipts: dict[bytes, StoredReceipts] = field(default_factory=dict)
    """The receipts that `flush` must write."""
    redeemable: dict[str, Approval] = field(default_factory=dict)
    """The approvals that the calls want to redeem, by id. Their rows are locked."""

    async def load(self, calls: Sequence[Call]) -> None:
        """Reads the rate-limit counters, approvals and receipts that the calls will need."""
        evaluations = [
            evaluation for call in calls for evaluation in call.evaluations if evaluation.spends
        ]
        self.counters = Counters(self.connection, self.workspace, self.now)
        await self.counters.read(evaluation.decision for evaluation in evaluations)
        if ids := {evaluation.redeems for evaluation in evaluations if evaluation.redeems}:
            self.redeemable = await approval_store.find(
                self.connection, self.workspace, ids, lock=True
            )
        if sent := [call.retry for call in calls if call.retry]:
            self.stored_receipts = await retries.read(self.connection, self.workspace, sent)

    async def apply(self, call: Call) -> Answers | Problem:
        """Spends what one call needs, collects its events, and returns its answers.

        A retry is decided and recorded like any other call, but does not spend a second time.
        """
        retry, answers = call.retry, []
        stored = self.stored_receipts.get(retry.key) if retry else None
        if stored and stored.retry != retry:
            return Conflict("this Idempotency-Key was used for another request")
        receipts = dict(stored.receipts) if stored else {}
        for position, original in enumerate(call.evaluations):
            # Work on a copy. If Postgres refuses a batch, the batcher runs it again in halves, and
            # the evaluations must then be unchanged.
            evaluation = replace(
                original, decision=replace(original.decision), notes=dict(original.notes)
            )
            earlier = receipts.get(position)
            if earlier:
                evaluation.notes["retry_of"] = earlier.decision_id
            if evaluation.asks:
                await self._request_approval(evaluation, evaluation.asks)
            elif not evaluation.spends:
                self.events += evaluation.events()
            elif receipt := await self._spend(evaluation, earlier or Receipt()):
                receipts[position] = receipt
            original.event_id = evaluation.event_id
            answers.append(evaluation.answer())
            if evaluation.decision.effect == call.stop_at:
                break
        if retry and receipts != (stored.receipts if stored else {}):
            actor_id = call.evaluations[0].request.actor["actor_id"]
            self.stored_receipts[retry.key] = self.changed_receipts[retry.key] = StoredReceipts(
                retry, actor_id, receipts
            )
        return answers

    async def flush(self) -> None:
        await self.counters.write()
        await retries.write(
            self.connection, self.workspace, self.changed_receipts.values(), self.now
        )
        await audit_store.append(self.connection, self.workspace, *self.events)

    async def _spend(self, evaluation: Evaluation, paid: Receipt) -> Receipt | None:
        """Charges the rate limit, reserves the budget and uses the approval that a permit needs.

        `paid` is what earlier attempts have spent, which is not spent again. Returns the updated
        receipt, or None if the request is refused. Every check comes before any spending, so a
        refusal leaves an approval usable.
        """
        decision = evaluation.decision
        charge = None if decision.rule_id in paid.limits else decision.charge
        reservation = evaluation.ai.reservation if evaluation.ai else None
        # A retry shares the first attempt's reservation while that is open. Once a reported result
        # has settled it, the retry counts as a new call of the model, and reserves again.
        if paid.reserved_by and await budget.is_open(
            self.connection, self.workspace, paid.reserved_by
        ):
            reservation, evaluation.notes[budget.RESERVED_BY] = None, paid.reserved_by
        redeems = evaluation.redeems if paid.approved_args is None else None
        approval = self.redeemable.get(redeems or "")
        if redeems and not (approval and approval.status_at(self.now) is Status.APPROVED):
            evaluation.refuse("approval_invalid")
        elif charge and (seconds := await self.counters.seconds_until_room(charge)):
            evaluation.refuse("rate_limited", retry_after=seconds)
        elif reservation and not await budget.fits(
            self.connection, self.workspace, reservation, self.now
        ):
            evaluation.refuse("budget_exceeded")
        event, *others = evaluation.events()
        self.events += (event, *others)
        if decision.effect == "deny":
            return None
        paid = paid._replace(decision_id=paid.decision_id or event.id)
        if charge:
            self.counters.add(charge)
            paid = paid._replace(limits=[*paid.limits, decision.rule_id])
        if reservation:
            await budget.reserve(self.connection, self.workspace, reservation, event.id, self.now)
            paid = paid._replace(reserved_by=event.id)
        if evaluation.ai and evaluation.ai.new_provider and event.owner_id:
            await ai.confirm_provider(
                self.connection, self.workspace, event.owner_id, evaluation.ai.new_provider
            )
        if approval:
            paid = paid._replace(approved_args=approval.args, reading=approval.reading)
            approval.use(evaluation.logged, self.now)
            await self._save(
                evaluation, approval, EventType.APPROVAL_USED, used_by=evaluation.event_id
            )
        return paid

    async def _request_approval(self, evaluation: Evaluation, draft: ApprovalDraft) -> None:
        """Creates an approval request, or reuses a pending one that asks for the same thing."""
        approval = Approval.new(
            evaluation.request, evaluation.logged, evaluation.decision, draft, self.now
        )
        row = approvals.c
        pending = approval_store.of_workspace(self.workspace).where(
            row.actor_id == approval.actor_id,
            row.status == Status.PENDING,
            row.expires_at > self.now,
        )
        similar = await approval_store.fetch(
            self.connection, pending.where(row.question == approval.question)
        )
        duplicates = [other for other in similar if other.makes_redundant(approval)]
        count_query = pending.with_only_columns(func.count())
        if not duplicates and (await self.connection.scalar(count_query) or 0) >= self.max_pending:
            evaluation.refuse("too_many_pending_approvals")
            evaluation.decision.error = (
                f"{self.max_pending} are pending (PDP_MAX_PENDING_APPROVALS)"
            )
            self.events += evaluation.events()
            return
        approval = duplicates[0] if duplicates else approval
        evaluation.notes["approval_id"] = approval.id
        evaluation.oblige(approval=approval.obligation(self.now))
        self.events += evaluation.events()
        if not duplicates:
            approval.decision_id = evaluation.event_id
            await self._save(evaluation, approval, EventType.APPROVAL_REQUESTED)

    async def _save(
        self, evaluation: Evaluation, approval: Approval, event_type: EventType, **details: Any
    ) -> None:
        """Writes the approval, and collects its event with the request's actor as the author."""
        actor = evaluation.request.actor
        author = Caller(
            actor["actor_id"],
            actor["actor_type"],
            self.workspace,
            request_id=evaluation.caller.request_id,
        )
        self.events.append(
            await approval_store.save(
                self.connection, author, approval, event_type, self.now, **details
            )
        )


async def sweep(database: Database) -> None:
    """A background job that deletes expired usage, receipts, erased budgets and relationships."""
    row_id: ColumnElement[Any] = literal_column("ctid")
    for table in (limit_usage, kept_answers, ai_settings, ai_spending, relationships):
        is_old = table.c.expires_at < func.now()
        for workspace in await database.workspaces_in(table, is_old):
            old = (
                select(row_id)
                .where(table.c.workspace == workspace, is_old)
                .limit(_SWEEP_BATCH_ROWS)
            )
            # `is_old` is tested again, since a writer may have renewed the row meanwhile.
            delete_batch = delete(table).where(
                row_id == any_(func.array(old.correlate(None).scalar_subquery())), is_old
            )
            swept = _SWEEP_BATCH_ROWS
            while swept == _SWEEP_BATCH_ROWS:
                async with database.transaction(workspace) as connection:
                    swept = (await connection.execute(delete_batch)).rowcount
