"""Giving, withdrawing and listing consent."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.base.errors import BadInput, Conflict
from pdp.base.formats.documents import trimmed
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.formats.times import parse_moment
from pdp.consent import store
from pdp.consent.model import Consent
from pdp.consent.owners import Owner
from pdp.consent.schemas import ConsentRequest
from pdp.db.database import Database
from pdp.policies import store as policy_store
from pdp.policies.schemas import check_purpose

# The most current records per owner and purpose. A decision that needs consent reads them all.
_MAX_CURRENT_RECORDS = 1000


@dataclass(frozen=True)
class Consents:
    database: Database
    purposes: Sequence[str]

    async def history(self, owner: Owner, purpose: str | None = None) -> list[dict[str, Any]]:
        if purpose is not None:
            purpose = check_purpose(purpose, self.purposes, ("purpose",))
        async with self.database.transaction(owner.workspace) as connection:
            records = await store.history(connection, owner, purpose)
        return [record.as_json(datetime.now(UTC)) for record in records]

    async def record(self, owner: Owner, sent: ConsentRequest) -> tuple[Consent, int]:
        """Grants or withdraws a consent. Returns the record, and how many active ones it ended."""
        purpose = check_purpose(sent.purpose, self.purposes, ("purpose",))
        expiry = None
        if sent.expires_at:
            expiry = parse_moment(sent.expires_at, ("expiresAt",), end_of_day=True)
            if expiry <= datetime.now(UTC):
                raise BadInput("is in the past", ("expiresAt",))
        async with owner.locked_transaction(self.database) as connection:
            records = await store.current(connection, owner, purpose)
            # Decisions depend on the order of an owner's records. So the new one is dated after the
            # others, even if this replica's clock is behind.
            now = max(
                (datetime.now(UTC), *(r.created_at + timedelta(microseconds=1) for r in records))
            )
            ended = [r for r in records if _is_ended_by(sent, r)]
            if sent.granted and len(records) - len(ended) >= _MAX_CURRENT_RECORDS:
                raise Conflict(
                    f"an owner has at most {_MAX_CURRENT_RECORDS} consents for one purpose"
                )
            active = [r.id for r in ended if r.status(now) == "active"]
            record = Consent(
                id=str(uuid.uuid4()),
                owner_id=owner.id,
                purpose=purpose,
                target_agent=sent.target_agent,
                capabilities=sent.capabilities,
                declared=await _manifest_permissions(
                    connection, owner.workspace, sent.target_agent
                ),
                context_hash=sent.context_hash,
                granted_at=now if sent.granted else None,
                expires_at=expiry,
                revoked_at=None if sent.granted else now,
                replaced_at=None,
                created_at=now,
                metadata=dump_text(sent.metadata),
            )
            await store.add(connection, owner, record, replaces=[r.id for r in ended])
            await owner.log(
                connection,
                EventType.CONSENT_GRANTED if sent.granted else EventType.CONSENT_WITHDRAWN,
                "write" if sent.granted else "delete",
                ("consent", sent.target_agent or purpose),
                consent=record.as_json(now),
                ended=active,
            )
        return record, len(active)


def _is_ended_by(sent: ConsentRequest, record: Consent) -> bool:
    """Whether the grant or withdrawal `sent` replaces `record`."""
    # An older record may have been stored with spaces around these two fields.
    target, context_hash = trimmed(record.target_agent), trimmed(record.context_hash)
    if not sent.granted:
        return sent.target_agent in (None, target)
    if record.target_agent and record.revoked_at:
        # Keep a withdrawal from one agent. If the new consent expires, the withdrawal must still
        # exclude that agent from an older consent for everyone.
        return False
    return (sent.target_agent, sent.context_hash) == (target, context_hash)


async def _manifest_permissions(
    connection: AsyncConnection, workspace: str, target: str | None
) -> list[str] | None:
    """The permissions in the target's manifest. None if the target has no manifest."""
    if target and (found := await policy_store.find(connection, workspace, "manifest", [target])):
        return list(load_stored(found[target].body)["permissions"])
    return None
