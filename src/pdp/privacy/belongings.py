"""What is a person's own, as opposed to what they did to others or what only mentions them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals.model import Approval
from pdp.audit.events import REPORTED, EventType
from pdp.audit.filters import EventFilter
from pdp.audit.query import EventQuery
from pdp.consent.devices import ID_PREFIX
from pdp.db.tables import audit_detail, devices, policy_objects
from pdp.engine import canonical_type
from pdp.formats.strict_json import load_stored
from pdp.policies import store
from pdp.privacy.mentions import Person

Event = Mapping[str, Any]

# In any other event the resource is ours, as when an admin changes the entity of their own id.
_ABOUT_A_CALLERS_RESOURCE = (
    EventType.POLICY_EVALUATED,
    EventType.PRIVACY_CHECK,
    EventType.SENSITIVE_READ,
    EventType.RESULT_REPORTED,
    REPORTED,
)


@dataclass(frozen=True)
class Belongings:
    person: Person
    devices: frozenset[str]

    @classmethod
    async def of(cls, connection: AsyncConnection, workspace: str, person: Person) -> Self:
        """Their devices are those they registered, even if revoked, and those stored as theirs."""
        registered = select(devices.c.id).where(
            devices.c.workspace == workspace, person.is_id_in(devices.c.owner_id)
        )
        changes = EventQuery(workspace, EventFilter()).narrowed(
            owner_id=person.id, event_type=EventType.DEVICE_CHANGED
        )
        ids = set(await connection.scalars(registered))
        ids.update(await connection.scalars(changes.select(audit_detail.c.resource_id)))
        row = policy_objects.c
        is_device = (row.kind == "entity") & row.key.startswith('["device",')
        stored = store.objects(workspace).where(is_device, person.may_be_in(row.body))
        for entity in (load_stored(found.body) for found in await store.fetch(connection, stored)):
            if person.id in map(entity["attributes"].get, ("owner_id", "ownerId")):
                ids.add(entity["id"])
        return cls(person, frozenset(ids - {None, person.id}))

    def has_event(self, event: Event) -> bool:
        """Whether the event is about their own data."""
        owner, is_by_device = event["owner_id"], self.is_device(event)
        if owner is not None and not (is_by_device and owner == event["actor_id"]):
            return self._is_own(owner) and not self._claimed_it(event)
        is_a_callers = event["event_type"].startswith(_ABOUT_A_CALLERS_RESOURCE)
        return is_by_device or (is_a_callers and self._is_the_resource(event))

    def has_approval(self, approval: Approval) -> bool:
        if approval.owner_id is None:
            return self.is_device(approval.request.actor)
        return self._is_own(approval.owner_id)

    def is_party_to(self, event: Event) -> bool:
        """Whether they, or a device of theirs, are its actor, its owner or its resource."""
        is_named = self._is_own(event["actor_id"]) or self._is_own(event["owner_id"])
        return is_named or self.is_device(event) or self._is_the_resource(event)

    def is_device(self, actor: Mapping[str, Any]) -> bool:
        """Whether `actor`, which has `actor_id` and `actor_type`, is a device of theirs."""
        return actor["actor_id"] in self.devices and canonical_type(actor["actor_type"]) == "device"

    def _is_own(self, party: str | None) -> bool:
        # An admin chooses a stored device's id, which could then be anyone's or anything's.
        is_registered = party in self.devices and str(party).startswith(ID_PREFIX)
        return is_registered or party == self.person.id

    def _is_the_resource(self, event: Event) -> bool:
        resource = {"type": event["resource_type"], "id": event["resource_id"]}
        return self._is_own(resource["id"]) and (
            resource["id"] != self.person.id or self.person.is_surely_in(resource)
        )

    def _claimed_it(self, event: Event) -> bool:
        """Someone who asks for their own decision could call any data theirs."""
        asked_by = (event["details"] or {}).get("caller")
        claimed = (event["context"] or {}).get("owner_id")
        return asked_by == claimed == event["actor_id"] == self.person.id
