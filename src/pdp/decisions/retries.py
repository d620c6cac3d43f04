"""Receipts for what a call with an Idempotency-Key has spent, so that its retry spends nothing.

A receipt can hold approved arguments, secrets included. It is encrypted under a key that is made
from the call itself and never stored, so only a retry of that call can read it.
"""

import os
from base64 import b64decode, b64encode
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals.binding import ValuesRead
from pdp.approvals.model import Approval, Status
from pdp.base.formats.strict_json import dump, dump_text, fingerprint, load_stored
from pdp.db.tables import kept_answers
from pdp.engine import Request

_KEPT_FOR = timedelta(hours=24)
_NONCE_BYTES = 12
_NEVER = datetime.max.replace(tzinfo=UTC)


class Retry(NamedTuple):
    """Digests of a caller's Idempotency-Key, and of what it asked under that key."""

    key: bytes
    question: bytes
    cipher_key: bytes = b""

    @classmethod
    def of(cls, caller_id: str, idempotency_key: str, requests: Sequence[Request]) -> "Retry":
        asked = [asdict(request) for request in requests]
        key = [caller_id, idempotency_key]
        return cls(fingerprint(key), fingerprint(asked), fingerprint(["receipts", key, asked]))


class Receipt(NamedTuple):
    """What the attempts so far have spent on one request."""

    decision_id: str | None = None
    """The first permit."""
    limits: Sequence[str | None] = ()
    """The rules whose limits have counted it."""
    reserved_by: str | None = None
    """The decision that holds its share of the owner's budget."""
    approved_args: dict[str, Any] | None = None
    """Set once the approval that the request names has been used."""
    reading: ValuesRead | None = None

    def reopened(self, used: Approval, request: Request) -> Approval:
        """The approval as it was when `request` first redeemed it, if that is what used it up."""
        if self.approved_args is None:
            return used
        return replace(
            used,
            status=Status.APPROVED,
            expires_at=_NEVER,
            request=request,
            approved_args=self.approved_args,
            reading=self.reading,
        )


class StoredReceipts(NamedTuple):
    retry: Retry
    actor_id: str
    receipts: dict[int, Receipt]
    """By the request's place in its call. Empty if the key was first used for another call."""


async def read(
    connection: AsyncConnection, workspace: str, retries: Sequence[Retry]
) -> dict[bytes, StoredReceipts]:
    sent, row, found = {retry[:2]: retry for retry in retries}, kept_answers.c, {}
    query = select(row.key, row.question, row.actor_id, row.answer).where(
        row.workspace == workspace, row.key.in_([retry.key for retry in retries])
    )
    for key, question, actor_id, stored in await connection.execute(query):
        if retry := sent.get((key, question)):
            found[key] = StoredReceipts(retry, actor_id, _opened(retry, load_stored(stored)))
        else:
            found[key] = StoredReceipts(Retry(key, question), actor_id, {})
    return found


async def write(
    connection: AsyncConnection, workspace: str, calls: Iterable[StoredReceipts], now: datetime
) -> None:
    rows = [
        {
            "key": kept.retry.key,
            "question": kept.retry.question,
            "actor_id": kept.actor_id,
            "answer": _encrypted(kept),
        }
        for kept in calls
    ]
    if rows:
        row = insert(kept_answers).values(workspace=workspace, expires_at=now + _KEPT_FOR)
        newer = {"answer": row.excluded.answer}
        await connection.execute(
            row.on_conflict_do_update(kept_answers.primary_key, set_=newer), rows
        )


def _encrypted(kept: StoredReceipts) -> str:
    nonce = os.urandom(_NONCE_BYTES)
    plain = dump([[place, receipt._asdict()] for place, receipt in kept.receipts.items()])
    encrypted = nonce + AESGCM(kept.retry.cipher_key).encrypt(nonce, plain, None)
    return dump_text({"receipts": b64encode(encrypted).decode()})


def _opened(retry: Retry, stored: Any) -> dict[int, Receipt]:
    if isinstance(stored, list):
        return {n: _from_answer(a) for n, a in enumerate(stored) if a["effect"] == "permit"}
    encrypted = b64decode(stored["receipts"])
    nonce, content = encrypted[:_NONCE_BYTES], encrypted[_NONCE_BYTES:]
    plain = AESGCM(retry.cipher_key).decrypt(nonce, content, None)
    return {place: Receipt(**fields) for place, fields in load_stored(plain.decode())}


def _from_answer(answer: dict[str, Any]) -> Receipt:
    """The first release kept the answer itself."""
    args = answer["obligations"].get("args") if answer["reason"] == "approved" else None
    return Receipt(answer["decision_id"], [answer["rule_id"]], answer["decision_id"], args)
