"""The events that a person's own order cannot remove, even where they are about that person."""

from pdp.audit.log.events import EventType
from pdp.auth.callers import Caller, Role
from pdp.base.formats.identifiers import same_person
from pdp.rights.ownership import DECISIONS, Event

ORDERS = (
    EventType.DETAILS_ERASED,
    EventType.ERASURE_ORDERED,
    EventType.SUBJECT_ERASED,
    EventType.HOLD_CHANGED,
    EventType.RETENTION_APPLIED,
)
"""These say who ordered data to be removed or held, and must outlast what they are about."""

_REVIEWS = (EventType.APPROVAL_GIVEN, EventType.APPROVAL_DENIED)


def answers_for(caller: Caller, event: Event, *, is_own_erasure: bool) -> bool:
    """Whether `event` is part of the trail of `caller`, who has ordered an erasure."""
    if not _is(caller, event["actor_id"]):
        return False
    is_decision = event["event_type"] in DECISIONS
    if not is_own_erasure:
        # Or an admin could read someone's salary, and then erase them.
        return is_decision
    if event["event_type"] in _REVIEWS:
        # An owner's confirmation is theirs, as a consent is.
        return not (event["details"] or {}).get("as_owner")
    if event["owner_id"] is None:
        return False
    # An ownership counts only if someone else vouched for it.
    details, context = event["details"] or {}, event["context"] or {}
    if is_decision and context.get("owner_id") != event["owner_id"]:
        return Role.ADMIN in caller.roles
    return _is(caller, details.get("caller" if is_decision else "reported_by"))


def _is(caller: Caller, other: object) -> bool:
    return isinstance(other, str) and same_person(caller.id, other)
