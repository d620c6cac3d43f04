"""Checks what each step did to the events that were already in the log.

A judge is a function that takes an event before and after the step, and yields the name of each
fault. Where the promises leave a choice, such as for another spelling of an erased id, it accepts
either result.
"""

import json

from tests.fuzz.promises.model import same_person

PERMANENT = (
    *("id", "timestamp", "event_type", "actor_type", "action", "resource_type"),
    *("decision", "reason", "outcome", "rule_id", "policy_version"),
)
ORDERS = ("erasure_ordered", "subject_erased", "hold_changed", "retention_applied")
"""These events keep the name of the admin who ordered them."""
REVIEWS = ("approval_given", "approval_denied")
"""A reviewer stays accountable for these, even if the request was about their own data."""


def _has_details(event):
    return event["details"] is not None


def _mentions(event, people):
    erasable = json.dumps({k: v for k, v in event.items() if k not in PERMANENT}).lower()
    return any(person.lower() in erasable for person in people)


def _shared_with(event):
    """The human whose relationship the event wrote or deleted, if any."""
    if event["event_type"] == "relationship_changed" and _has_details(event):
        subject = event["details"]["subject"]
        return subject["id"] if subject["type"] in ("human", "user") else None
    return None


def _planned_for(event):
    """The owner that a plan's request named, if any."""
    return (event["context"] or {}).get("owner_id") if event["event_type"] == "planned" else None


def _is_held(event, held):
    return not held.isdisjoint((event["actor_id"], event["owner_id"], _shared_with(event)))


def untouched(was, now):
    if now != was:
        yield "4: an event changed, and nothing was erased"


def after_erasure(subject, admin, model):
    """Returns the judge for an erasure that `admin` ordered, who may be the subject themselves."""
    held, is_self = model.held, same_person(admin, subject)

    def judge(was, now):
        actor, owner = was["actor_id"], was["owner_id"]
        is_theirs, they_acted = same_person(owner, subject), same_person(actor, subject)
        # Such as a legal hold on the subject, a review of their request, or a share with them.
        named = (model.requesters.get(was["resource_id"]), _shared_with(was), _planned_for(was))
        is_about_them = any(same_person(one, subject) for one in named) or (
            was["event_type"] in ORDERS and _mentions(was, [subject])
        )
        if subject in held or _is_held(was, held):
            if now != was:
                yield "4: an erasure ignored a legal hold"
        elif not (is_theirs or they_acted or is_about_them):
            if now != was:
                yield "4: an erasure took another's event, by a coincidence of text"
        elif not they_acted and now["actor_id"] != actor:
            yield "4: erasing one person hid who else acted"
        elif is_self and (not is_theirs or (they_acted and was["event_type"] in REVIEWS)):
            if now != was:
                yield "4: someone erased the record of what they did"
        elif not is_self and same_person(actor, admin) and was["event_type"] == "policy_evaluated":
            if now != was:
                yield "4: an admin erased their own trail by erasing someone else"
        elif was["event_type"] not in ORDERS and not _mentions(was, held):
            if owner == subject and (now["owner_id"] or _has_details(now)):
                yield "4: an erasure left the person's own data"
            if actor == subject and not is_self and now["actor_id"]:
                yield "4: an erasure by an admin left the person's name"
            is_ordered_by_another = not is_self and not same_person(actor, admin)
            if is_ordered_by_another and _shared_with(now) == subject:
                yield "4: an erasure by an admin left the person's name in a relationship's event"

    return judge


def after_retention(resource_type, admin, held):
    """Returns the judge for a retention run. The rule keeps 0 days, so every event is due."""

    def judge(was, now):
        is_due = resource_type in ("*", was["resource_type"])
        # The record of what was removed, and of who set a rule up, may outlive any rule.
        may_stay = was["event_type"] == "details_erased" or was["resource_type"] == "retention"
        if not is_due or _is_held(was, held):
            if now != was:
                yield "4: retention took an event that it should have kept"
        elif same_person(was["actor_id"], admin):
            if now["actor_id"] != was["actor_id"]:
                yield "4: an admin erased their own trail by retention"
        elif was["event_type"] in ORDERS:
            if now["actor_id"] != was["actor_id"]:
                yield "4: retention hid who ordered an erasure, a hold or a run"
        elif _has_details(now) and not (may_stay or _mentions(was, held)):
            yield "4: retention left an old event's details"

    return judge
