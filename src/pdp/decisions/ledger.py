"""Commits the decisions that spend or create something, in one transaction with what they spend.

One lock for each workspace orders these transactions among all replicas. Decisions that wait
together share it, so it is taken once for many.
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
from pdp.db.tables import ai_settings, ai_spending, approvals, kept_answers, limit_usage
from pdp.decisions import retries
from pdp.decisions.evaluation import Evaluation
from pdp.decisions.rate_limits import Counters
from pdp.decisions.retries import Receipt, Retry, StoredReceipts
from pdp.engine import Effect
from pdp.policies.store import NO_POLICY_TOKEN

Answers = Sequence[Mapping[str, Any]]

_LOCK_CLASS = 0x6C656467
_SWEPT_AT_ONCE = 5000
# The subquery takes the lock first, so the time is read after it.
_BEGIN = text("""
    SELECT clock_timestamp(), (SELECT token::text FROM policy_heads WHERE workspace = :workspace)
    FROM (SELECT pg_advisory_xact_lock(:class, :key) OFFSET 0) locked
""")


class Call(NamedTuple):
    """The cases of one call, which commit together or not at all."""

    evaluations: Sequence[Evaluation]
    token: str | None
    retry: Retry | None = None
    stop_at: Effect | None = None


def _weigh(call: Call) -> int:
    # A new approval takes statements of its own, and the lock must not be held for long.
    return sum(
        25 if evaluation.asks or evaluation.redeems or evaluation.ai else 4
        for evaluation in call.evaluations
    )


class Ledger:
    def __init__(self, database: Database, max_waiting: int, max_pending_approvals: int) -> None:
        self._database = database
        self._max_pending = max_pending_approvals
        self._batcher = Batcher(self._commit, max_waiting, _weigh)

    async def settle(self, workspace: str, call: Call) -> Answers | None:
        """None if the call's `token` is out of date, and then nothing was spent."""
        return await self._batcher.submit(workspace, call, len(call.evaluations))

    async def receipt(self, workspace: str, retry: Retry, place: int) -> Receipt | None:
        """What an earlier attempt spent on the request at that place in the call."""
        async with self._database.transaction(workspace, urgent=True) as connection:
            kept = (await retries.read(connection, workspace, [retry])).get(retry.key)
        return kept.receipts.get(place) if kept else None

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
            now, token = (await connection.execute(_BEGIN, lock)).one()
            transaction = _Transaction(connection, workspace, now, self._max_pending)
            current = [call.token in (None, token or NO_POLICY_TOKEN) for call in calls]
            await transaction.open(
                [call for call, is_current in zip(calls, current, strict=True) if is_current]
            )
            results = [
                await transaction.enter(call) if is_current else None
                for call, is_current in zip(calls, current, strict=True)
            ]
            await transaction.close()
        return results


@dataclass
class _Transaction:
    """The state of one transaction."""

    connection: AsyncConnection
    workspace: str
    now: datetime
    max_pending: int
    events: list[Event] = field(default_factory=list)
    kept: dict[bytes, StoredReceipts] = field(default_factory=dict)
    to_keep: dict[bytes, StoredReceipts] = field(default_factory=dict)
    redeemable: dict[str, Approval] = field(default_factory=dict)

    async def open(self, calls: Sequence[Call]) -> None:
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
            self.kept = await retries.read(self.connection, self.workspace, sent)

    async def enter(self, call: Call) -> Answers | Problem:
        """A retry is decided and recorded like any call. It only does not spend a second time."""
        retry, answers = call.retry, []
        kept = self.kept.get(retry.key) if retry else None
        if kept and kept.retry != retry:
            return Conflict("this Idempotency-Key was used for another request")
        receipts = dict(kept.receipts) if kept else {}
        for place, original in enumerate(call.evaluations):
            # A batch that Postgres refuses is run again in halves, from the same cases.
            evaluation = replace(
                original, decision=replace(original.decision), notes=dict(original.notes)
            )
            earlier = receipts.get(place)
            if earlier:
                evaluation.notes["retry_of"] = earlier.decision_id
            if evaluation.asks:
                await self._request_approval(evaluation, evaluation.asks)
            elif not evaluation.spends:
                self.events += evaluation.events()
            elif receipt := await self._spend(evaluation, earlier or Receipt()):
                receipts[place] = receipt
            original.event_id = evaluation.event_id
            answers.append(evaluation.answer())
            if evaluation.decision.effect == call.stop_at:
                break
        if retry and receipts != (kept.receipts if kept else {}):
            actor_id = call.evaluations[0].request.actor["actor_id"]
            self.kept[retry.key] = self.to_keep[retry.key] = StoredReceipts(
                retry, actor_id, receipts
            )
        return answers

    async def close(self) -> None:
        await self.counters.write()
        await retries.write(self.connection, self.workspace, self.to_keep.values(), self.now)
        await audit_store.append(self.connection, self.workspace, *self.events)

    async def _spend(self, evaluation: Evaluation, paid: Receipt) -> Receipt | None:
        """Takes what the case needs and an earlier attempt has not `paid`. None if it is refused.

        All is checked before anything is taken, so a refusal leaves an approval usable.
        """
        decision = evaluation.decision
        charge = None if decision.rule_id in paid.limits else decision.charge
        reservation = evaluation.ai.reservation if evaluation.ai else None
        # Once a result has settled the reservation, a retry is another call of the model.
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

    async def _request_approval(self, evaluation: Evaluation, asking: ApprovalDraft) -> None:
        approval = Approval.new(
            evaluation.request, evaluation.logged, evaluation.decision, asking, self.now
        )
        row = approvals.c
        pending = approval_store.of_workspace(self.workspace).where(
            row.actor_id == approval.actor_id,
            row.status == Status.PENDING,
            row.expires_at > self.now,
        )
        alike = await approval_store.fetch(
            self.connection, pending.where(row.question == approval.question)
        )
        same = [other for other in alike if other.stands_for(approval)]
        counting = pending.with_only_columns(func.count())
        if not same and (await self.connection.scalar(counting) or 0) >= self.max_pending:
            evaluation.refuse("too_many_pending_approvals")
            evaluation.decision.error = (
                f"{self.max_pending} are pending (PDP_MAX_PENDING_APPROVALS)"
            )
            self.events += evaluation.events()
            return
        approval = same[0] if same else approval
        evaluation.notes["approval_id"] = approval.id
        evaluation.oblige(approval=approval.obligation(self.now))
        self.events += evaluation.events()
        if not same:
            approval.decision_id = evaluation.event_id
            await self._save(evaluation, approval, EventType.APPROVAL_REQUESTED)

    async def _save(
        self, evaluation: Evaluation, approval: Approval, happened: EventType, **details: Any
    ) -> None:
        actor = evaluation.request.actor
        author = Caller(
            actor["actor_id"],
            actor["actor_type"],
            self.workspace,
            request_id=evaluation.caller.request_id,
        )
        self.events.append(
            await approval_store.save(
                self.connection, author, approval, happened, self.now, **details
            )
        )


async def sweep(database: Database) -> None:
    """The background chore: drop the counts, receipts and erased budgets that have lapsed."""
    place: ColumnElement[Any] = literal_column("ctid")
    for table in (limit_usage, kept_answers, ai_settings, ai_spending):
        is_old = table.c.expires_at < func.now()
        for workspace in await database.workspaces_in(table, is_old):
            old = select(place).where(table.c.workspace == workspace, is_old).limit(_SWEPT_AT_ONCE)
            some = delete(table).where(
                place == any_(func.array(old.correlate(None).scalar_subquery()))
            )
            swept = _SWEPT_AT_ONCE
            while swept == _SWEPT_AT_ONCE:
                async with database.transaction(workspace) as connection:
                    swept = (await connection.execute(some)).rowcount
