"""What is a person's own, as opposed to what they did to others or what only mentions them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals.model import Approval
from pdp.audit.log.events import REPORTED, EventType
from pdp.consent.devices import ID_PREFIX
from pdp.engine import canonical_type
from pdp.rights.device_ownership import Devices, devices_of
from pdp.rights.mentions import Person

Event = Mapping[str, Any]

DECISIONS = (EventType.POLICY_EVALUATED, EventType.PRIVACY_CHECK, EventType.SENSITIVE_READ)
# In any other event the resource is ours, as when an admin changes the entity of their own id.
_ABOUT_A_CALLERS_RESOURCE = (*DECISIONS, EventType.RESULT_REPORTED, REPORTED)
# The user 25000 is `profile/25000`, but need not be `customer/25000` or `invoice/25000`.
_USER_TYPES = re.compile(r"(?:user|human|person|profile|user_profile)s?", re.IGNORECASE)
_NAMES_NOTHING_ELSE = re.compile(r".*\w[:@|]\w.*|.{16,}")


@dataclass(frozen=True)
class Ownership:
    person: Person
    devices: Devices

    @classmethod
    async def of(cls, connection: AsyncConnection, workspace: str, person: Person) -> Self:
        devices = await devices_of(connection, workspace, [person.id])
        devices.pop(person.id, None)
        return cls(person, devices)

    def has_event(self, event: Event) -> bool:
        """Whether the event is about their own data."""
        owner, is_by_device = event["owner_id"], self.is_by_device(event)
        if owner is not None and not (is_by_device and owner == event["actor_id"]):
            return self._is_own(owner)
        is_a_callers = event["event_type"].startswith(_ABOUT_A_CALLERS_RESOURCE)
        return is_by_device or (is_a_callers and self._is_the_resource(event))

    def has_approval(self, approval: Approval) -> bool:
        if approval.owner_id is None:
            return self._is_device(approval.request.actor, approval.created_at)
        return self._is_own(approval.owner_id)

    def is_party_to(self, event: Event) -> bool:
        """Whether they, or a device of theirs, are its actor, its owner or its resource."""
        is_named = self._is_own(event["actor_id"]) or self._is_own(event["owner_id"])
        return is_named or self.is_by_device(event) or self._is_the_resource(event)

    def is_by_device(self, event: Event) -> bool:
        return self._is_device(event, datetime.fromisoformat(event["timestamp"]))

    def _is_device(self, actor: Mapping[str, Any], at: datetime) -> bool:
        periods = self.devices.get(actor["actor_id"], ())
        was_theirs = any(since <= at < until for since, until in periods)
        return was_theirs and canonical_type(actor["actor_type"]) == "device"

    def _is_own(self, party: str | None) -> bool:
        # An admin chooses a stored device's id, which could then be anyone's or anything's.
        is_registered = party in self.devices and str(party).startswith(ID_PREFIX)
        return is_registered or party == self.person.id

    def _is_the_resource(self, event: Event) -> bool:
        return self._is_own(event["resource_id"]) and bool(
            _USER_TYPES.fullmatch(event["resource_type"] or "")
            or _NAMES_NOTHING_ELSE.fullmatch(event["resource_id"])
        )
