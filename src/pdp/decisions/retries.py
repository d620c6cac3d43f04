"""Receipts for what a call with an Idempotency-Key has spent, so that its retry spends nothing.

A receipt can hold approved arguments, secrets included. It is encrypted under a key that is derived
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

_RECEIPT_LIFETIME = timedelta(hours=24)
_NONCE_BYTES = 12
_NEVER = datetime.max.replace(tzinfo=UTC)


class Retry(NamedTuple):
    """Identifies a call that has an Idempotency-Key, across its attempts."""

    key: bytes
    """A digest of the caller's id and the Idempotency-Key."""
    question: bytes
    """A digest of the call's requests. It shows when a key is reused for a different call."""
    cipher_key: bytes = b""
    """The key that encrypts the call's receipts."""

    @classmethod
    def of(cls, caller_id: str, idempotency_key: str, requests: Sequence[Request]) -> "Retry":
        asked = [asdict(request) for request in requests]
        key = [caller_id, idempotency_key]
        return cls(fingerprint(key), fingerprint(asked), fingerprint(["receipts", key, asked]))


class Receipt(NamedTuple):
    """What the attempts so far have spent on one request."""

    decision_id: str | None = None
    """The id of the first decision that permitted the request."""
    limits: Sequence[str | None] = ()
    """The ids of the rules whose rate limits have counted the request."""
    reserved_by: str | None = None
    """The id of the decision that reserved part of the owner's budget for the request."""
    approved_args: dict[str, Any] | None = None
    """Set once the approval that the request names has been used."""
    reading: ValuesRead | None = None

    def reopened(self, used: Approval, request: Request) -> Approval:
        """The `used` approval as it was before an earlier attempt of this call redeemed it.

        A used approval drops its secrets, so they come from the receipt. If no attempt of this call
        redeemed the approval, it is returned unchanged.
        """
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
    """By the request's position in its call. Empty if the key was first used for another call."""


async def read(
    connection: AsyncConnection, workspace: str, retries: Sequence[Retry]
) -> dict[bytes, StoredReceipts]:
    """The stored receipts of these calls, by `Retry.key`."""
    sent, row, found = {retry[:2]: retry for retry in retries}, kept_answers.c, {}
    query = select(row.key, row.question, row.actor_id, row.answer).where(
        row.workspace == workspace, row.key.in_([retry.key for retry in retries])
    )
    for key, question, actor_id, stored in await connection.execute(query):
        if retry := sent.get((key, question)):
            found[key] = StoredReceipts(retry, actor_id, _decrypted(retry, load_stored(stored)))
        else:
            found[key] = StoredReceipts(Retry(key, question), actor_id, {})
    return found


async def write(
    connection: AsyncConnection, workspace: str, calls: Iterable[StoredReceipts], now: datetime
) -> None:
    rows = [
        {
            "key": call.retry.key,
            "question": call.retry.question,
            "actor_id": call.actor_id,
            "answer": _encrypted(call),
        }
        for call in calls
    ]
    if rows:
        row = insert(kept_answers).values(workspace=workspace, expires_at=now + _RECEIPT_LIFETIME)
        newer = {"answer": row.excluded.answer}
        await connection.execute(
            row.on_conflict_do_update(kept_answers.primary_key, set_=newer), rows
        )


def _encrypted(call: StoredReceipts) -> str:
    nonce = os.urandom(_NONCE_BYTES)
    plain = dump([[position, receipt._asdict()] for position, receipt in call.receipts.items()])
    encrypted = nonce + AESGCM(call.retry.cipher_key).encrypt(nonce, plain, None)
    return dump_text({"receipts": b64encode(encrypted).decode()})


def _decrypted(retry: Retry, stored: Any) -> dict[int, Receipt]:
    """Decrypts stored receipts. A list is the first release's format: the answers themselves."""
    if isinstance(stored, list):
        return {n: _from_answer(a) for n, a in enumerate(stored) if a["effect"] == "permit"}
    encrypted = b64decode(stored["receipts"])
    nonce, content = encrypted[:_NONCE_BYTES], encrypted[_NONCE_BYTES:]
    plain = AESGCM(retry.cipher_key).decrypt(nonce, content, None)
    return {position: Receipt(**fields) for position, fields in load_stored(plain.decode())}


def _from_answer(answer: dict[str, Any]) -> Receipt:
    """Makes a receipt from an answer, which is what the first release stored."""
    args = answer["obligations"].get("args") if answer["reason"] == "approved" else None
    return Receipt(answer["decision_id"], [answer["rule_id"]], answer["decision_id"], args)
