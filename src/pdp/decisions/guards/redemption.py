"""Checks the approval that a request names, and decides again with the approved arguments."""

import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from pdp.approvals.model import Approval, Status
from pdp.approvals.service import Approvals
from pdp.audit.log.events import now_microseconds
from pdp.decisions.evaluation import Evaluation
from pdp.decisions.ledger import Ledger
from pdp.relationships.reader import RelationshipReader


@dataclass(frozen=True)
class RedemptionGuard:
    """It only sets `evaluation.approval`. The approval guard turns that into a permit."""

    approvals: Approvals
    ledger: Ledger
    related: RelationshipReader
    max_steps: int

    def applies(self, evaluation: Evaluation) -> bool:
        return evaluation.request.approval_id is not None

    async def check(self, evaluation: Evaluation) -> None:
        approval, policy, now = (
            await self._find(evaluation),
            evaluation.snapshot.policy,
            datetime.now(UTC),
        )
        if approval is None or approval.actor_id != evaluation.request.actor["actor_id"]:
            evaluation.refuse("approval_invalid")
        elif approval.status_at(now) is not Status.APPROVED:
            evaluation.refuse("approval_invalid", approval=approval.obligation(now))
        elif not approval.is_for(evaluation.request, evaluation.decision, policy):
            evaluation.refuse("approval_invalid")
        else:
            await self._decide_again(evaluation, approval)

    async def _find(self, evaluation: Evaluation) -> Approval | None:
        notes, workspace = evaluation.notes, evaluation.caller.workspace
        with suppress(ValueError):
            notes["approval_id"] = str(uuid.UUID(evaluation.request.approval_id))
        if "approval_id" not in notes:
            return None
        approval = await self.approvals.find(workspace, notes["approval_id"])
        if approval and approval.status is Status.USED and evaluation.retry:
            # The first attempt of this same call may have been the one that used it.
            receipt = await self.ledger.receipt(workspace, *evaluation.retry)
            return receipt.reopened(approval, evaluation.request) if receipt else approval
        return approval

    async def _decide_again(self, evaluation: Evaluation, approval: Approval) -> None:
        """A reviewer may have edited the arguments, and the rules must see those that will run."""
        policy, now = evaluation.snapshot.policy, now_microseconds() / 1e6
        evaluation.request = replace(evaluation.request, args=approval.args)
        evaluation.decision, evaluation.facts = await self.related.decide(
            evaluation.caller.workspace, policy, evaluation.request, now, self.max_steps
        )
        # Edited arguments can lead to another rule, which reads values that the reviewer never saw.
        if approval.is_for(evaluation.request, evaluation.decision, policy):
            evaluation.approval = approval
        else:
            evaluation.refuse("approval_invalid")
