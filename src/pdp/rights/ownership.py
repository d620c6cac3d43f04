"""Decides which records are a person's own data.

A record of what they did to someone else is not theirs, nor is one that only mentions them.
"""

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

EventFields = Mapping[str, Any]

DECISIONS = (EventType.POLICY_EVALUATED, EventType.PRIVACY_CHECK, EventType.SENSITIVE_READ)
# The events whose resource a caller named. In any other event the resource is one of the service's
# own objects, as when an admin changes the entity that has their own id.
_ABOUT_A_CALLERS_RESOURCE = (*DECISIONS, EventType.RESULT_REPORTED, REPORTED)
# The user 25000 is `profile/25000`, but need not be `customer/25000` or `invoice/25000`.
_USER_TYPES = re.compile(r"(?:user|human|person|profile|user_profile)s?", re.IGNORECASE)
# An id with a structure, such as `user:ann`, or a long one, means the person under any type.
_UNAMBIGUOUS_ID = re.compile(r".*\w[:@|]\w.*|.{16,}")
_NOT_PEOPLE = ("agent", "plugin", "service", "device")


@dataclass(frozen=True)
class Ownership:
    """A person and their devices, with the tests for which records belong to them."""

    person: Person
    devices: Devices

    @classmethod
    async def of(cls, connection: AsyncConnection, workspace: str, person: Person) -> Self:
        devices = await devices_of(connection, workspace, [person.id])
        devices.pop(person.id, None)
        return cls(person, devices)

    def owns_event(self, event: EventFields) -> bool:
        """Whether the event is about the person's own data."""
        owner, is_by_device = event["owner_id"], self.is_by_device(event)
        if owner is not None and not (is_by_device and owner == event["actor_id"]):
            return self._is_own(owner)
        has_callers_resource = event["event_type"].startswith(_ABOUT_A_CALLERS_RESOURCE)
        return is_by_device or (has_callers_resource and self._is_the_resource(event))

    def owns_approval(self, approval: Approval) -> bool:
        if approval.owner_id is None:
            return self._was_their_device(approval.request.actor, approval.created_at)
        return self._is_own(approval.owner_id)

    def is_party_to(self, event: EventFields) -> bool:
        """Whether the person or one of their devices is the event's actor, owner or resource."""
        is_named = self._is_own(event["actor_id"]) or self._is_own(event["owner_id"])
        return is_named or self.is_by_device(event) or self._is_the_resource(event)

    def is_the_person(self, kind: str, name: str, *, of_any_type: bool) -> bool:
        """Whether a relationship's subject or resource is the person, or one of their devices.

        With `of_any_type`, so is a party of another type whose id can mean nobody else. Deleting
        the relationships of `customer/42` for the user 42 would take away others' access.
        """
        if kind == "device" and name != self.person.id:
            return self._is_own(name)
        if not of_any_type:
            return (kind, name) == ("human", self.person.id)
        may_be = _USER_TYPES.fullmatch(kind) or _UNAMBIGUOUS_ID.fullmatch(name)
        is_ordered = self.person.is_distinctive and kind not in _NOT_PEOPLE
        party = {"party": {"type": kind, "id": name}}
        return bool(may_be or is_ordered) and self.person.is_surely_in(party)

    def is_by_device(self, event: EventFields) -> bool:
        return self._was_their_device(event, datetime.fromisoformat(event["timestamp"]))

    def _was_their_device(self, actor: Mapping[str, Any], at: datetime) -> bool:
        periods = self.devices.get(actor["actor_id"], ())
        was_theirs = any(since <= at < until for since, until in periods)
        return was_theirs and canonical_type(actor["actor_type"]) == "device"

    def _is_own(self, party: str | None) -> bool:
        # Only a registered device's id counts. An admin chooses the id of a device that is stored
        # as an entity, so that id could also be anyone's or anything's.
        is_registered = party in self.devices and str(party).startswith(ID_PREFIX)
        return is_registered or party == self.person.id

    def _is_the_resource(self, event: EventFields) -> bool:
        return self._is_own(event["resource_id"]) and bool(
            _USER_TYPES.fullmatch(event["resource_type"] or "")
            or _UNAMBIGUOUS_ID.fullmatch(event["resource_id"])
        )
