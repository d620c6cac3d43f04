"""Writes, deletes and lists relationships. Each change commits with an event of its own."""

import asyncio
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import Event, EventType, event_by
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, TooLarge
from pdp.base.formats.documents import validate, within
from pdp.db.database import Database
from pdp.db.paging import Page, Paging
from pdp.engine.relations.model import Relationship
from pdp.engine.relations.schemas import RelationshipSpec
from pdp.engine.relations.types import RelationTypes
from pdp.policies.snapshots import Snapshots
from pdp.relationships import store
from pdp.relationships.schemas import RelationshipChanges, RelationshipFilter
from pdp.relationships.store import StoredRelationship

Listed = dict[Relationship, tuple[int, StoredRelationship]]
"""The different relationships of a list, each with its position there."""


@dataclass(frozen=True)
class Relationships:
    database: Database
    snapshots: Snapshots
    max_batch_items: int

    async def change(self, caller: Caller, sent: Any) -> dict[str, int]:
        """Applies all of a batch or none of it. What is already so is left alone, with no event."""
        self._check_size(sent)
        workspace = caller.workspace
        types = (await self.snapshots.current(workspace)).policy.relation_types
        writes, deletes = await asyncio.to_thread(_read_batch, sent, types)
        async with self.database.transaction(workspace) as connection:
            await store.lock(connection, workspace)
            stored = await store.expiries(connection, workspace, [*writes, *deletes])
            # A stored relationship can be deleted even if its type no longer defines it.
            _check_defined(types, "delete", deletes, exempt=stored)
            deleted = [old for key, (_, old) in deletes.items() if key in stored]
            written = [
                new
                for key, (_, new) in writes.items()
                if key not in stored or stored[key] != new.expires_at
            ]
            await store.delete(connection, workspace, [old.key for old in deleted])
            await store.write(connection, workspace, written)
            if deleted or written:
                events = await asyncio.to_thread(_events, caller, deleted, written)
                await audit_store.append(connection, workspace, *events)
            else:
                await store.force_a_write(connection, workspace)
        unchanged = len(writes) + len(deletes) - len(written) - len(deleted)
        return {"written": len(written), "deleted": len(deleted), "unchanged": unchanged}

    async def page(
        self, caller: Caller, wanted: RelationshipFilter, paging: Paging
    ) -> Page[dict[str, Any]]:
        async with self.database.transaction(caller.workspace) as connection:
            found = await store.page(connection, caller.workspace, wanted.columns(), paging)
        return found.map(StoredRelationship.as_json)

    def _check_size(self, sent: Any) -> None:
        lists = sent.values() if isinstance(sent, dict) else ()
        if sum(len(items) for items in lists if isinstance(items, list)) > self.max_batch_items:
            most = self.max_batch_items
            raise TooLarge(f"a batch has at most {most} relationships (PDP_MAX_BATCH_ITEMS)")


def _read_batch(sent: Any, types: RelationTypes) -> tuple[Listed, Listed]:
    changes = validate(RelationshipChanges, sent)
    writes, deletes = _listed("write", changes.write), _listed("delete", changes.delete)
    for key, (position, _) in deletes.items():
        if key in writes:
            raise BadInput(f"is also item {writes[key][0]} of write", ("delete", position))
    _check_defined(types, "write", writes)
    return writes, deletes


def _listed(name: str, specs: list[RelationshipSpec]) -> Listed:
    listed: Listed = {}
    for position, spec in enumerate(specs):
        expiry = spec.expiry if name == "write" else None
        one = StoredRelationship(spec.relationship, spec.resource.type, spec.subject.type, expiry)
        first, earlier = listed.setdefault(one.key, (position, one))
        if earlier.expires_at != expiry:
            raise BadInput(f"repeats item {first} with another expiry", (name, position))
    return listed


def _check_defined(
    types: RelationTypes, name: str, listed: Listed, exempt: Container[Relationship] = ()
) -> None:
    for key, (position, _) in listed.items():
        if key not in exempt:
            with within(name, position):
                types.check(key)


def _events(
    caller: Caller, deleted: list[StoredRelationship], written: list[StoredRelationship]
) -> list[Event]:
    """One event for each, so that erasing a person removes no record of anyone else's access."""
    events, note = [], caller.change_note or {}
    for action, changed in (("delete", deleted), ("write", written)):
        for relationship in changed:
            details = relationship.as_json()
            resource = details.pop("resource")
            events.append(
                event_by(
                    caller,
                    EventType.RELATIONSHIP_CHANGED,
                    action,
                    resource["type"],
                    resource_id=resource["id"],
                    details={**details, **note},
                )
            )
    return events
