"""Consent records, and the check of whether they cover a request. There is no I/O here."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from pdp.base.formats.strict_json import load_stored
from pdp.base.formats.times import format_moment
from pdp.engine import ConsentNeed, Request
from pdp.engine.capabilities import capability_of, covers


class Consent(NamedTuple):
    """One grant or withdrawal of consent, by one owner for one purpose."""

    id: str
    owner_id: str
    purpose: str
    target_agent: str | None
    capabilities: list[str] | None
    declared: list[str] | None
    """The permissions in the target plugin's manifest when the consent was given.

    A permission that the plugin adds later needs a new consent.
    """
    context_hash: str | None
    granted_at: datetime | None
    """None if this record is a withdrawal."""
    expires_at: datetime | None
    revoked_at: datetime | None
    replaced_at: datetime | None
    created_at: datetime
    metadata: str = "{}"

    def status(self, now: datetime) -> str:
        if self.revoked_at:
            return "withdrawn"
        if self.replaced_at:
            return "replaced"
        return "expired" if self.expires_at and now >= self.expires_at else "active"

    def as_json(self, now: datetime) -> dict[str, Any]:
        moments = {
            "grantedAt": self.granted_at,
            "expiresAt": self.expires_at,
            "revokedAt": self.revoked_at,
            "createdAt": self.created_at,
            "updatedAt": self.revoked_at or self.replaced_at or self.created_at,
        }
        return {
            "id": self.id,
            "ownerId": self.owner_id,
            "purpose": self.purpose,
            "granted": self.status(now) == "active",
            "status": self.status(now),
            "targetAgent": self.target_agent,
            "capabilities": self.capabilities,
            "contextHash": self.context_hash,
            "metadata": load_stored(self.metadata),
            **{name: moment and format_moment(moment) for name, moment in moments.items()},
        }


def find_consent(
    records: Sequence[Consent], need: ConsentNeed, request: Request, now: datetime
) -> tuple[Consent | None, str]:
    """Finds an active consent that meets `need`, and returns it with its state.

    If there is none, returns None and the reason: `missing`, `withdrawn`, `replaced`, `expired` or
    `not_covered`.
    """
    targets = need.targets if need.is_for_plugin else (*need.targets, None)
    relevant = [r for r in records if r.purpose == need.purpose and r.target_agent in targets]
    # Withdrawing from one agent also takes that agent out of an older consent for everyone.
    last_withdrawal = max(
        (r.revoked_at for r in relevant if r.target_agent and r.revoked_at), default=None
    )
    state = "missing"
    for record in sorted(relevant, key=lambda record: record.created_at):
        state = record.status(now)
        if state != "active":
            continue
        if last_withdrawal and record.created_at < last_withdrawal:
            state = "withdrawn"
        elif _covers(record, need, request):
            return record, state
        else:
            state = "not_covered"
    return None, state


def _covers(record: Consent, need: ConsentNeed, request: Request) -> bool:
    if record.context_hash and request.context.get("context_hash") not in (
        None,
        record.context_hash,
    ):
        return False
    if need.is_for_plugin and not covers(record.declared or (), capability_of(request)):
        return False
    allowed = record.capabilities
    return allowed is None or request.action in allowed or covers(allowed, capability_of(request))
