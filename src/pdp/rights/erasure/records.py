"""Erases a person from the tables outside the audit log, such as consents and approvals."""

import secrets
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Table,
    Text,
    any_,
    delete,
    func,
    literal,
    select,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals import store as approval_store
from pdp.approvals.model import OPEN, Approval, Status
from pdp.base.formats.identifiers import same_person
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.consent import ai
from pdp.db import tables
from pdp.rights import access
from pdp.rights.erasure import remaining
from pdp.rights.erasure.model import ErasureOrder
from pdp.rights.erasure.remaining import KeptReason

_OWNED_TABLES = {
    "consents": tables.consents,
    "devices": tables.devices,
    "credentials": tables.vault,
    "aiProviders": tables.ai_providers,
}


async def erase(connection: AsyncConnection, order: ErasureOrder) -> None:
    await _RecordEraser(connection, order).erase()


def _pseudonym() -> str:
    return f"erased:{secrets.token_hex(4)}"


class _RecordEraser:
    def __init__(self, connection: AsyncConnection, order: ErasureOrder) -> None:
        self.connection, self.order = connection, order
        self.person, self.erased, self.workspace = order.person, order.erased, order.owner.workspace

    async def erase(self) -> None:
        order, person = self.order, self.person
        for name, table in _OWNED_TABLES.items():
            is_owned = (
                order.owner.rows_in(table) if order.is_own else person.is_id_in(table.c.owner_id)
            )
            await self._delete(name, table, is_owned)
        self.erased["aiSettings"], self.erased["aiSpending"] = await ai.forget(
            self.connection, order.owner
        )
        # A live counter stays, or erasing would lift a rate limit.
        has_lapsed = tables.limit_usage.c.expires_at < func.now()
        await self._delete(
            "counters", tables.limit_usage, remaining.is_counter_of(person) & has_lapsed
        )
        requests = await self._erase_approvals()
        queued = await self._rows_reached(tables.outbox, "id", "payload")
        announced = func.substring(tables.outbox.c.payload, '"data":\\{"id":"([^"]+)"')
        queued |= announced == any_(literal(requests, ARRAY(Text)))
        await self._delete("deliveries", tables.outbox, queued)
        answers = await self._rows_reached(tables.kept_answers, "key", "answer")
        answers |= tables.kept_answers.c.actor_id.in_([person.id, *order.ownership.devices])
        await self._delete("keptAnswers", tables.kept_answers, answers)
        if not order.is_own:
            await self._erase_from_others_consents()
            await self._erase_from_proposals()

    async def _erase_from_others_consents(self) -> None:
        consent = tables.consents.c
        # The consents of an owner under a legal hold are left alone. A withdrawal stays too:
        # without it, an older consent for everyone would cover this person again.
        unheld = consent.owner_id.not_in([other.id for other in self.order.held])
        targeted = (consent.target_agent == self.person.id) & consent.revoked_at.is_(None)
        await self._delete("consents", tables.consents, targeted & unheld)
        annotated = await self._rows_reached(tables.consents, "id", "metadata") & unheld
        await self.connection.execute(
            update(tables.consents).where(annotated).values(metadata="{}")
        )

    async def _erase_approvals(self) -> list[str]:
        """Deletes approval requests, or anonymizes their reviews. Returns the deleted ids."""
        order, deleted = self.order, []
        for approval in await access.approvals_naming(
            self.connection, self.workspace, order.ownership, lock=True
        ):
            reviews = [dict(review) for review in approval.reviews]
            if not order.is_own:
                self._anonymize_reviews(reviews, approval.status is Status.PENDING)
            should_delete, is_changed = self._should_delete(approval), reviews != approval.reviews
            if (should_delete or is_changed) and order.is_held(approval.stored()):
                order.spared[approval.id] = KeptReason.LEGAL_HOLD
                continue
            if should_delete:
                deleted.append(approval.id)
                await self._delete(
                    "approvals", tables.approvals, tables.approvals.c.id == approval.id
                )
                continue
            if is_changed:
                approval.reviews = reviews
                self.erased["approvals"] += 1
                await approval_store.write(self.connection, self.workspace, approval)
            if self.person.is_in(approval.stored()):
                order.spare(approval.id, approval.actor_id, *(r["reviewerId"] for r in reviews))
        return deleted

    def _should_delete(self, approval: Approval) -> bool:
        order = self.order
        reviews = (r for r in approval.reviews if not approval.is_confirmation(r))
        reviewed = any(same_person(r["reviewerId"], self.person.id) for r in reviews)
        if order.is_own and (reviewed or order.is_kept_for_accountability(approval.decision_id)):
            return False
        parties = {"actor_id": approval.actor_id, "owner_id": approval.owner_id}
        if order.ownership.owns_approval(approval) or order.reaches(parties):
            return True
        # Someone else may still be waiting for a request that only mentions the person.
        is_open = approval.status_at(datetime.now(UTC)) in OPEN
        return not is_open and order.reaches(replace(approval, reviews=[]).stored())

    async def _erase_from_proposals(self) -> None:
        """Removes the person as author or reviewer. The proposed change is policy, and stays."""
        row, heads, person = tables.proposals.c, tables.policy_heads.c, self.person
        in_workspace = row.workspace == self.workspace
        # Proposals change under the policy's lock.
        await self.connection.execute(
            select(heads.version).where(heads.workspace == self.workspace).with_for_update()
        )
        query = select(row.body).where(in_workspace, person.may_be_in(row.body))
        for body in list(await self.connection.scalars(query)):
            proposal = load_stored(body)
            if self.order.is_held(proposal):
                continue
            self._anonymize_reviews(proposal["reviews"], proposal["status"] == "open")
            if person.is_surely_in(proposal["author"]):
                # An open proposal is withdrawn. Its author is no longer named, and could otherwise
                # review it themselves.
                status = "withdrawn" if proposal["status"] == "open" else proposal["status"]
                reviews = [review | {"comment": None} for review in proposal["reviews"]]
                proposal.update(author=_pseudonym(), status=status, reviews=reviews)
            if proposal != load_stored(body):
                self.erased["proposals"] += 1
                this = update(tables.proposals).where(in_workspace, row.id == proposal["id"])
                await self.connection.execute(
                    this.values(body=dump_text(proposal), status=proposal["status"])
                )

    def _anonymize_reviews(self, reviews: list[dict[str, Any]], is_open: bool) -> None:
        pseudonym = _pseudonym()
        for review in reviews:
            if self.person.is_surely_in(review["reviewerId"]):
                # A review of something still open is voided. The reviewer is no longer named, and
                # could otherwise approve again and be counted twice.
                review.update(reviewerId=pseudonym, comment=None, void=review["void"] or is_open)
            elif self.person.is_surely_in({"comment": review["comment"]}):
                review["comment"] = None

    async def _rows_reached(self, table: Table, key: str, document: str) -> ColumnElement[bool]:
        """SQL that matches the rows which the erasure reaches through the JSON in `document`."""
        in_workspace = table.c.workspace == self.workspace
        query = select(table.c[key], table.c[document])
        rows = await self.connection.execute(
            query.where(in_workspace, self.person.may_be_in(table.c[document]))
        )
        keys = [row[0] for row in rows if self.order.reaches({"args": load_stored(row[1])})]
        return in_workspace & table.c[key].in_(keys)

    async def _delete(self, name: str, table: Table, which: ColumnElement[bool]) -> None:
        these = delete(table).where(table.c.workspace == self.workspace, which)
        self.erased[name] += (await self.connection.execute(these)).rowcount
