"""The right of access: a dashboard of what the service holds about a person, and a full export."""

from collections.abc import AsyncIterator, Collection, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals import store as approval_store
from pdp.approvals.model import Approval
from pdp.audit.log.events import JSON_COLUMNS, EventType
from pdp.audit.log.export import json_array
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, EventRow, event_fields, newest_timestamp, pages
from pdp.audit.proof import missing_rows
from pdp.audit.tlog.leaf import DETAIL_IDS
from pdp.base.formats.strict_json import dump, load_stored
from pdp.consent import ai, vault
from pdp.consent import store as consent_store
from pdp.consent.devices import devices_of
from pdp.consent.owners import Owner
from pdp.db.database import Database
from pdp.db.tables import ai_spending, approvals, audit_detail, audit_log, relationships
from pdp.policies import store
from pdp.policies.schemas import entity_key
from pdp.relationships import store as relationship_store
from pdp.relationships.store import StoredRelationship
from pdp.rights.mentions import Person
from pdp.rights.ownership import Ownership

_RECENT = timedelta(days=30)
_PARTIES = ("actor_id", "owner_id", "resource_id")


async def events_naming(
    database: Database, workspace: str, ownership: Ownership
) -> AsyncIterator[Sequence[EventRow]]:
    """Yields the events that may name the person or one of their devices.

    This reads the workspace's whole log, because no index covers the contents of arguments.
    """
    async with database.transaction(workspace) as connection:
        through = await newest_timestamp(connection, workspace)
    person = ownership.person
    prefilter = person.may_be_in(
        *(audit_detail.c[name] for name in (*DETAIL_IDS[1:], *JSON_COLUMNS))
    )
    query = EventQuery(workspace, EventFilter()).only(
        prefilter | _involving(ownership.devices),
        audit_log.c.event_type != EventType.DETAILS_ERASED,
    )

    def names_person(event: dict[str, Any]) -> bool:
        return ownership.is_party_to(event) or person.is_in_event(event)

    async for rows in pages(database, query, through, missing_rows.SECONDS):
        if naming := [row for row in rows if names_person(event_fields(row))]:
            yield naming


def _involving(ids: Collection[str]) -> ColumnElement[bool]:
    return or_(*(audit_detail.c[name].in_(list(ids)) for name in _PARTIES))


async def _own_events(
    database: Database, workspace: str, ownership: Ownership, through: datetime | None
) -> AsyncIterator[Sequence[EventRow]]:
    query = EventQuery(workspace, EventFilter())
    async for rows in pages(
        database, query.only(_involving({ownership.person.id, *ownership.devices})), through
    ):
        if own := [row for row in rows if ownership.is_party_to(event_fields(row))]:
            yield own


async def approvals_naming(
    connection: AsyncConnection,
    workspace: str,
    ownership: Ownership,
    *,
    lock: bool = False,
) -> list[Approval]:
    """The approval requests that belong to the person, or that may name them."""
    person = ownership.person
    prefilter = person.may_be_in(approvals.c.body) | approvals.c.actor_id.in_(
        list(ownership.devices)
    )
    query = approval_store.of_workspace(workspace).where(prefilter)
    found = await approval_store.fetch(connection, query.with_for_update() if lock else query)
    return [
        approval
        for approval in found
        if ownership.owns_approval(approval) or person.is_in(approval.stored())
    ]


async def relationships_of(
    connection: AsyncConnection, workspace: str, ownership: Ownership, of_any_type: bool
) -> list[StoredRelationship]:
    """The relationships whose subject or resource is the person, or one of their devices."""
    row, person, named = relationships.c, ownership.person, []
    for kind, name in ((row.subject_type, row.subject_id), (row.resource_type, row.resource_id)):
        # Only an admin's request reads the whole table. A person's own uses the indexes.
        named.append(
            person.is_id_in(name) if of_any_type else (kind == "human") & (name == person.id)
        )
        named.append((kind == "device") & name.in_(list(ownership.devices)))
    return [
        stored
        for stored in await relationship_store.matching(connection, workspace, or_(*named))
        if ownership.is_the_person(*stored.key[:2], of_any_type=of_any_type)
        or ownership.is_the_person(*stored.key[3:5], of_any_type=of_any_type)
    ]


async def _settings(connection: AsyncConnection, owner: Owner) -> dict[str, Any]:
    now = datetime.now(UTC)
    return {
        "ownerId": owner.id,
        "consents": [c.as_json(now) for c in await consent_store.history(connection, owner)],
        "ai": await ai.read(connection, owner),
        "devices": await devices_of(connection, owner),
        "credentials": await vault.names(connection, owner),
    }


async def dashboard(database: Database, owner: Owner) -> dict[str, Any]:
    now = datetime.now(UTC)
    uses = EventQuery(owner.workspace, EventFilter(since=now - _RECENT))
    uses = uses.narrowed(owner_id=owner.id, event_type=EventType.POLICY_EVALUATED)
    pending = approval_store.of_workspace(owner.workspace).where(
        approvals.c.status == "pending",
        approvals.c.expires_at > now,
        Person(owner.id).may_be_in(approvals.c.body),
    )
    async with database.transaction(owner.workspace, snapshot=True) as connection:
        settings = await _settings(connection, owner)
        waiting = await approval_store.fetch(connection, pending)
        return settings | {
            "consents": [consent for consent in settings["consents"] if consent["granted"]],
            "awaitingConfirmation": [a.as_json(now) for a in waiting if a.confirmer == owner.id],
            "last30Days": {
                "byDecision": await uses.counts(connection, "decision"),
                "usedBy": await uses.narrowed(decision="permit").counts(connection, "actor_id"),
            },
        }


async def export(database: Database, owner: Owner, *, with_mentions: bool) -> AsyncIterator[bytes]:
    """Records the export, and streams the person's data as one JSON object.

    `with_mentions` adds other people's requests and events that only mention the person. It is
    meant for admins.
    """
    person, workspace, now = Person(owner.id), owner.workspace, datetime.now(UTC)
    spending = ai_spending.c
    async with database.transaction(workspace) as connection:
        exported = await _settings(connection, owner)
        ownership = await Ownership.of(connection, workspace, person)
        requests = await approvals_naming(connection, workspace, ownership)
        exported["approvals"] = [
            approval.as_json(now)
            for approval in requests
            if with_mentions or owner.id == approval.actor_id or ownership.owns_approval(approval)
        ]
        entities = await store.find(
            connection, workspace, "entity", [entity_key("human", owner.id)]
        )
        exported["entities"] = [load_stored(entity.body) for entity in entities.values()]
        own = await relationships_of(connection, workspace, ownership, with_mentions)
        exported["relationships"] = [relationship.as_json() for relationship in own]
        spent = select(spending.decision_id, spending.amount).where(owner.rows_in(ai_spending))
        exported["aiSpending"] = {row[0]: str(row[1]) for row in await connection.execute(spent)}
        await owner.log(connection, EventType.SUBJECT_EXPORTED, "export", ("person", owner.id))
        through = await newest_timestamp(connection, workspace)
    if with_mentions:
        events = events_naming(database, workspace, ownership)
    else:
        events = _own_events(database, workspace, ownership, through)
    return _stream(exported, events)


async def _stream(
    held: dict[str, Any], events: AsyncIterator[Sequence[EventRow]]
) -> AsyncIterator[bytes]:
    yield dump(held)[:-1] + b',"events":'
    async for part in json_array(events):
        yield part
    yield b"}\n"
