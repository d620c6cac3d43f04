"""The events that a person cannot have removed on their own order, even those about themselves."""

from pdp.audit.log.events import EventType
from pdp.auth.callers import Caller, Role
from pdp.base.formats.identifiers import same_person
from pdp.rights.ownership import DECISIONS, EventFields

ORDERS = (
    EventType.DETAILS_ERASED,
    EventType.ERASURE_ORDERED,
    EventType.SUBJECT_ERASED,
    EventType.HOLD_CHANGED,
    EventType.RETENTION_APPLIED,
)
"""The events that say who ordered data to be removed or held. They must outlast that data."""

_REVIEWS = (EventType.APPROVAL_GIVEN, EventType.APPROVAL_DENIED)


def is_accountable_for(caller: Caller, event: EventFields, *, is_own_erasure: bool) -> bool:
    """Whether `event` must stay because it records an act of `caller`, who ordered the erasure."""
    if not _is_caller(caller, event["actor_id"]):
        return False
    is_decision = event["event_type"] in DECISIONS
    if not is_own_erasure:
        # Otherwise an admin could read someone's salary, and hide that by erasing the person.
        return is_decision
    if event["event_type"] in _REVIEWS:
        # A review stays. But an owner's confirmation is their own data, as a consent is.
        return not (event["details"] or {}).get("as_owner")
    if event["owner_id"] is None:
        return False
    # Owning the data lets the caller erase the event only if someone else vouched for the
    # ownership. An `owner_id` that the caller sent does not count. Nor, for an admin, does one from
    # a stored entity, because admins can edit entities.
    details, context = event["details"] or {}, event["context"] or {}
    if is_decision and context.get("owner_id") != event["owner_id"]:
        return Role.ADMIN in caller.roles
    return _is_caller(caller, details.get("caller" if is_decision else "reported_by"))


def _is_caller(caller: Caller, other: object) -> bool:
    return isinstance(other, str) and same_person(caller.id, other)
