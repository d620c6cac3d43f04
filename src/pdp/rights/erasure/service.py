"""Runs an erasure: first in the audit log, then in the other tables.

A person can erase their own data, but nobody can erase the record of what they did to others. Each
step commits with its event, so an erasure that is interrupted can be run again.
"""

from typing import Any

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import Event, EventType, new_event
from pdp.audit.proof import missing_rows
from pdp.auth.callers import Caller
from pdp.base.formats.identifiers import same_person
from pdp.consent.owners import Owner
from pdp.db.database import Database
from pdp.rights import access, holds
from pdp.rights.erasure import events, records, relationships, remaining
from pdp.rights.erasure.model import ErasureOrder
from pdp.rights.mentions import Person
from pdp.rights.ownership import Ownership

_HELD = "The person is under a legal hold, so nothing was erased."


async def erase_own(database: Database, caller: Caller) -> dict[str, Any]:
    return await _erase(database, caller, Person(caller.id), admin_id=None)


async def erase_as_admin(database: Database, caller: Caller, person: Person) -> dict[str, Any]:
    return await _erase(database, caller, person, admin_id=caller.id)


async def _erase(
    database: Database, caller: Caller, person: Person, admin_id: str | None
) -> dict[str, Any]:
    workspace, owner = caller.workspace, Owner(person.id, caller)
    is_own = same_person(caller.id, person.id) or person.is_in(caller.id)
    async with database.transaction(workspace) as connection:
        order = ErasureOrder(owner, await Ownership.of(connection, workspace, person), is_own)
        order.held = await holds.held(connection, workspace)
        if admin_id:
            # This is logged first, so that even an interrupted erasure says who ordered it.
            event = _event(EventType.ERASURE_ORDERED, caller, admin_id)
            await audit_store.append(connection, workspace, event)
    if not (is_held := order.is_for_someone_held):
        async for rows in access.events_naming(database, workspace, order.ownership):
            async with database.transaction(workspace) as connection:
                await events.erase(connection, order, [row[0] for row in rows])
    async with owner.locked_transaction(database) as connection:
        order.held = await holds.held(connection, workspace)
        if not (is_held := is_held or order.is_for_someone_held):
            await records.erase(connection, order)
            await relationships.erase(connection, order)
        reason = "legal_hold" if is_held else None
        event = _event(
            EventType.SUBJECT_ERASED, caller, admin_id, reason=reason, details=order.erased
        )
        await audit_store.append(connection, workspace, event)
    if is_held:
        remains = [remaining.entry("legal_hold", _HELD)]
    else:
        async with database.transaction(workspace, seconds=missing_rows.SECONDS) as connection:
            remains = await remaining.what_remains(connection, workspace, person, order.spared)
            remains += await remaining.relationships(
                connection, workspace, person, order.kept_relationships
            )
    found = is_held or order.erased.total() > 0 or any(entry["count"] for entry in remains)
    return {
        "success": not is_held,
        "found": found,
        "message": _HELD if is_held else _message(found, order.erased.total(), len(remains)),
        "erased": order.erased,
        "kept": remains,
        "eventId": event.id,
    }


def _event(event_type: EventType, caller: Caller, admin_id: str | None, **fields: Any) -> Event:
    """An erasure's own event. It names the admin, but not the person or anything in the request."""
    return new_event(
        event_type,
        actor_type=caller.type,
        actor_id=admin_id,
        action="erase",
        resource_type="person",
        **fields,
    )


def _message(found: bool, erased: int, places: int) -> str:
    if not found:
        return "Nothing names this id, so nothing was erased. Check how it is spelt."
    done = f"{erased:,} erased." if erased else "Nothing was erased."
    return f"{done} The rest is listed, with why it is kept." if places else done
