"""Builds audit events: masks their secrets, and gives each an id and a digest of its details."""

import os
import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

from pdp.audit.log.masking import Budget, masked, may_have_secret
from pdp.audit.tlog.leaf import detail_digest
from pdp.auth.callers import Caller
from pdp.base.formats.documents import listed
from pdp.base.formats.strict_json import dump_text
from pdp.base.formats.times import format_moment

PLAIN_COLUMNS = (
    "id",
    "timestamp",
    "event_type",
    "actor_id",
    "actor_type",
    "action",
    "resource_type",
    "resource_id",
    "decision",
    "reason",
    "outcome",
    "rule_id",
    "policy_version",
    "owner_id",
    "request_id",
    "plugin",
)
JSON_COLUMNS = ("args", "context", "details")
COLUMNS = (*PLAIN_COLUMNS, *JSON_COLUMNS)


class EventType(StrEnum):
    POLICY_EVALUATED = "policy_evaluated"
    PRIVACY_CHECK = "privacy.check"
    SENSITIVE_READ = "sensitive_read"
    SEARCHED = "searched"
    PLANNED = "planned"
    RELATIONSHIP_CHANGED = "relationship_changed"
    POLICY_CHANGED = "policy_changed"
    STORE_RESET = "store_reset"
    PROPOSAL_CREATED = "proposal_created"
    PROPOSAL_UPDATED = "proposal_updated"
    PROPOSAL_APPLIED = "proposal_applied"
    PROPOSAL_WITHDRAWN = "proposal_withdrawn"
    REVIEW_SUBMITTED = "review_submitted"
    ACCESS_DENIED = "access_denied"
    AUDIT_EXPORTED = "audit_exported"
    AUDIT_VERIFIED = "audit_verified"
    DETAILS_ERASED = "details_erased"
    RESULT_REPORTED = "result_reported"
    REPORT_CHANGED = "report_changed"
    ALERT_RULE_CHANGED = "alert_rule_changed"
    ALERT_FIRED = "alert_fired"
    WEBHOOK_CHANGED = "webhook_changed"
    APPROVAL_REQUESTED = "approval_requested"
    APPROVAL_GIVEN = "approval_given"
    APPROVAL_DENIED = "approval_denied"
    APPROVAL_CANCELLED = "approval_cancelled"
    APPROVAL_ESCALATED = "approval_escalated"
    APPROVAL_EXPIRED = "approval_expired"
    APPROVAL_USED = "approval_used"
    CONSENT_GRANTED = "consent_granted"
    CONSENT_WITHDRAWN = "consent_withdrawn"
    CONSENT_AI_CHANGED = "consent_ai_changed"
    CONSENT_CREDENTIAL_ISSUED = "consent_credential_issued"
    CREDENTIAL_CHANGED = "credential_changed"
    DEVICE_CHANGED = "device_changed"
    SUBJECT_EXPORTED = "subject_exported"
    ERASURE_ORDERED = "erasure_ordered"
    SUBJECT_ERASED = "subject_erased"
    HOLD_CHANGED = "hold_changed"
    RETENTION_APPLIED = "retention_applied"


# Every type that a caller reports begins with this, and none of ours does.
REPORTED = "reported."


class Event(NamedTuple):
    """An event that is ready to write. The fields are in the order of `pdp_record`'s arrays."""

    id: str
    microseconds: int
    event_type: str
    actor_type: str | None
    action: str | None
    resource_type: str | None
    decision: str | None
    reason: str | None
    outcome: str | None
    rule_id: str | None
    policy_version: int | None
    detail_digest: bytes
    salt: bytes
    actor_id: str | None
    resource_id: str | None
    owner_id: str | None
    request_id: str | None
    plugin: str | None
    args: str
    context: str
    details: str

    def as_row(self) -> list[Any]:
        """The event's `COLUMNS`, as a query of the log would return them."""
        moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=self.microseconds)
        fields = self._asdict() | {"timestamp": format_moment(moment)}
        return [fields[name] for name in COLUMNS]


def now_microseconds() -> int:
    return time.time_ns() // 1000


def _uuid7(microseconds: int, random: bytes) -> str:
    """A UUID that grows with time. Such ids append to an index, which random ones would churn."""
    milliseconds, rest = divmod(microseconds, 1000)
    h = f"{milliseconds:012x}7{rest * 4:03x}{random[0] & 0x3F | 0x80:02x}{random[1:8].hex()}"
    return f"{h[:8]}-{h[8:12]}-{h[12:16]}-{h[16:20]}-{h[20:]}"


def first_id_at(moment: datetime) -> str:
    """The lowest id that an event made in the same second as `moment` can have."""
    return _uuid7(max(0, int(moment.timestamp())) * 1_000_000, bytes(8))


def new_event(
    event_type: str,
    *,
    actor_type: str | None,
    actor_id: str | None,
    action: str | None,
    resource_type: str | None,
    resource_id: str | None = None,
    microseconds: int | None = None,
    decision: str | None = None,
    reason: str | None = None,
    outcome: str | None = None,
    rule_id: str | None = None,
    policy_version: int | None = None,
    owner_id: str | None = None,
    request_id: str | None = None,
    plugin: str | None = None,
    args: Mapping[str, Any] | None = None,
    context: Mapping[str, Any] | None = None,
    details: Mapping[str, Any] | None = None,
) -> Event:
    """Builds an event, with its secrets masked and their paths listed in `details.masked`.

    Only `actor_id`, `resource_id`, `owner_id`, `request_id`, `plugin`, `args`, `context` and
    `details` can be erased later. The other columns are permanent.
    """
    microseconds = microseconds or now_microseconds()
    args_text = dump_text(args) if args else "{}"
    context_text = dump_text(context) if context else "{}"
    details_text = dump_text(details) if details else "{}"
    if may_have_secret(
        args_text + context_text + details_text + dump_text((resource_id, action, reason))
    ):
        budget = Budget()  # The arguments come last, so that large ones cannot starve the rest.
        in_fields: list[str] = []
        in_details: list[str] = []
        in_context: list[str] = []
        paths: list[str] = []
        resource_id = masked(resource_id, "resource.id", in_fields, budget)
        action = masked(action, "action", in_fields, budget)
        reason = masked(reason, "reason", in_fields, budget)
        details = masked(details or {}, "", in_details, budget)
        context = masked(context, "context", in_context, budget)
        args = masked(args, "args", paths, budget)
        paths += (*in_context, *in_details, *in_fields)
        if paths:
            earlier = listed(details.get("masked", []))
            noted = {path for path in earlier if type(path) is str}
            added = [path for path in dict.fromkeys(paths) if path not in noted]
            details = {**details, "masked": [*earlier, *added]}
            args_text, context_text = dump_text(args or {}), dump_text(context or {})
            details_text = dump_text(details)
    random = os.urandom(24)
    event_id, salt = _uuid7(microseconds, random), random[8:]
    ids = (event_id, actor_id, resource_id, owner_id, request_id, plugin)
    return Event(
        event_id,
        microseconds,
        event_type,
        actor_type,
        action,
        resource_type,
        decision,
        reason,
        outcome,
        rule_id,
        policy_version,
        detail_digest(salt, ids, args_text, context_text, details_text),
        salt,
        actor_id,
        resource_id,
        owner_id,
        request_id,
        plugin,
        args_text,
        context_text,
        details_text,
    )


def event_by(
    caller: Caller, event_type: EventType, action: str, resource_type: str, **fields: Any
) -> Event:
    """An event in which the caller is the actor."""
    if caller.assisted_by:
        fields["context"] = {"agent_assisted_by": caller.assisted_by}
    return new_event(
        event_type,
        actor_type=caller.type,
        actor_id=caller.id,
        request_id=caller.request_id,
        action=action,
        resource_type=resource_type,
        **fields,
    )
