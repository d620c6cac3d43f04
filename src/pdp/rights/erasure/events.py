"""Erases a person from the audit log, one batch of events at a time."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import erasure as log_erasure
from pdp.audit.log.erasure import ErasedDetails
from pdp.audit.log.events import COLUMNS, EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, event_fields, shown
from pdp.db.tables import audit_detail, audit_log, decision_results
from pdp.rights import holds
from pdp.rights.accountability import is_accountable_for
from pdp.rights.erasure.model import ErasureOrder
from pdp.rights.erasure.remaining import KeptReason
from pdp.rights.mentions import erasable_part
from pdp.rights.ownership import DECISIONS, EventFields

_OPENING_EVENTS = (EventType.APPROVAL_REQUESTED, EventType.PROPOSAL_CREATED)


async def erase(connection: AsyncConnection, order: ErasureOrder, ids: Sequence[str]) -> None:
    """Erases those of the events that the order reaches, and notes why the others are kept.

    `ids` are of events that may name the person.
    """
    workspace = order.owner.workspace
    order.held = await holds.held(connection, workspace)
    await log_erasure.lock(connection, workspace)
    to_erase: list[EventFields] = []
    to_keep: list[EventFields] = []
    for event in await _read(connection, workspace, audit_log.c.id.in_(ids)):
        if _is_reached(order, event) and not _must_stay_for_accountability(order, event):
            to_erase.append(event)
        elif order.person.is_in_event(event) or order.ownership.is_party_to(event):
            order.spare(event["id"], event["actor_id"])
            to_keep.append(event)
    for follow_up in await _follow_ups(connection, order, to_keep):
        if follow_up["id"] not in order.spared:
            order.spare(follow_up["id"], follow_up["actor_id"])
    to_erase = _not_held(order, to_erase)
    to_erase += _not_held(order, await _follow_ups(connection, order, to_erase))
    by_id = {event["id"]: event for event in to_erase}
    for event_id in by_id:
        order.spared.pop(event_id, None)
    remnants = [remnant for event in by_id.values() if (remnant := _remnant(order, event))]
    order.erased["auditDetails"] += await log_erasure.erase(
        connection, workspace, list(by_id), remnants
    )


def _is_reached(order: ErasureOrder, event: EventFields) -> bool:
    if event["event_type"] == EventType.RETENTION_APPLIED:
        # The event's resource is the retention rule. Erasing a "person" with that rule's id must
        # not hide who ordered the run, so only the admins' ids count.
        admins = [event["actor_id"], (event["details"] or {}).get("ordered_by")]
        return order.reaches(admins)
    is_party = not order.is_own and order.ownership.is_party_to(event)
    return is_party or order.ownership.owns_event(event) or order.reaches(erasable_part(event))


def _must_stay_for_accountability(order: ErasureOrder, event: EventFields) -> bool:
    """Whether the event records an act of the caller, who ordered the erasure.

    A decision's result and its approval's events come later in the log, and stay if the decision
    did.
    """
    if order.is_own and order.is_kept_for_accountability(
        (event["details"] or {}).get("decision_id")
    ):
        return True
    return is_accountable_for(order.owner.caller, event, is_own_erasure=order.is_own)


def _not_held(order: ErasureOrder, events: Sequence[EventFields]) -> list[EventFields]:
    """The events that no legal hold protects. The others are noted as kept."""
    unheld = []
    for event in events:
        if order.is_held(erasable_part(event)):
            order.spared[event["id"]] = KeptReason.LEGAL_HOLD
        else:
            unheld.append(event)
    return unheld


async def _follow_ups(
    connection: AsyncConnection, order: ErasureOrder, events: Sequence[EventFields]
) -> list[EventFields]:
    """The results of these decisions, and the reviews of the person's requests and proposals.

    A result's summary or a reviewer's comment is about the person, even if it does not repeat their
    id.
    """
    workspace, results, detail = order.owner.workspace, decision_results.c, audit_detail.c
    reported = select(results.event_id).where(
        results.workspace == workspace, results.decision_id.in_([event["id"] for event in events])
    )
    has_content = detail.details.is_not(None)
    found = await _read(connection, workspace, audit_log.c.id.in_(reported), has_content)
    opened = [
        e["resource_id"]
        for e in events
        if e["event_type"] in _OPENING_EVENTS and _is_by_person(order, e)
    ]
    if not order.is_own:
        asking = (e["details"] or {} for e in events if e["event_type"] in DECISIONS)
        opened += [details["approval_id"] for details in asking if "approval_id" in details]
    if opened:
        is_approval_or_proposal = audit_log.c.resource_type.in_(("approval", "proposal"))
        is_about = detail.resource_id.in_(opened)
        found += await _read(connection, workspace, is_approval_or_proposal, is_about, has_content)
    return found


async def _read(
    connection: AsyncConnection, workspace: str, *where: ColumnElement[bool]
) -> list[EventFields]:
    query = EventQuery(workspace, EventFilter()).only(*where).select(*map(shown, COLUMNS))
    return [
        event_fields(row)
        for row in await connection.execute(query.order_by(audit_log.c.timestamp, audit_log.c.id))
    ]


def _is_by_person(order: ErasureOrder, event: EventFields) -> bool:
    return order.ownership.is_by_device(event) or order.person.is_surely_in(event["actor_id"])


def _remnant(order: ErasureOrder, event: EventFields) -> ErasedDetails | None:
    """The ids to keep in an erased event, or None unless someone else acted in it.

    The actor stays. What they acted on stays too, unless it was the person's.
    """
    if event["actor_id"] is None or _is_by_person(order, event):
        return None
    resource_id, owner_id, plugin = (
        None if party in order.ownership.devices or order.person.is_in(party) else party
        for party in (event["resource_id"], event["owner_id"], event["plugin"])
    )
    if owner_id != event["owner_id"]:
        resource_id = None
    return ErasedDetails(event["id"], event["actor_id"], resource_id, owner_id, plugin)
