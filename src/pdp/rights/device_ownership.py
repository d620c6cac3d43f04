"""Finds who owned a device, and when. Its events belong to whoever owned it at the time."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery
from pdp.base.formats.strict_json import load_stored
from pdp.db.database import stream_rows
from pdp.db.tables import audit_detail, devices, policy_history, policy_versions

_EARLIEST, _LATEST = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)


class OwnershipPeriod(NamedTuple):
    since: datetime = _EARLIEST
    until: datetime = _LATEST


Devices = dict[str, list[OwnershipPeriod]]
"""The periods of ownership, by the device's id."""


async def devices_of(
    connection: AsyncConnection, workspace: str, owners: Collection[str]
) -> Devices:
    """The devices of these owners.

    They are the devices that the owners registered, even if since revoked, and the entities of type
    `device` that have or had one of them as owner.
    """
    if not owners:
        return {}
    found = await _device_entities(connection, workspace, owners)
    row, detail = devices.c, audit_detail.c
    changes = EventQuery(workspace, EventFilter()).narrowed(event_type=EventType.DEVICE_CHANGED)
    for registered in (
        select(row.id).where(row.workspace == workspace, row.owner_id.in_(owners)),
        changes.only(detail.owner_id.in_(owners)).select(detail.resource_id),
    ):
        found |= {
            name: [OwnershipPeriod()] for name in await connection.scalars(registered) if name
        }
    return found


async def _device_entities(
    connection: AsyncConnection, workspace: str, owners: Collection[str]
) -> Devices:
    past, versions = policy_history.c, policy_versions.c
    query = (
        select(past.body, versions.created_at)
        .where(past.workspace == workspace, past.kind == "entity", past.body.is_not(None))
        .where(past.key.startswith('["device",'))
        .where(versions.workspace == workspace, versions.version == past.version)
        .order_by(past.key, past.version)
    )
    found: Devices = {}
    device_id, owner = "", ""
    async for body, at in stream_rows(connection, query):
        entity = load_stored(body)
        new_owner = entity["attributes"].get("owner_id") or entity["attributes"].get("ownerId")
        if entity["id"] != device_id:
            device_id, owner = entity["id"], ""
        # A device stays with its owner until a version names another. Its first owner also counts
        # as owning it before the entity was stored.
        if type(new_owner) is not str or new_owner == owner:
            continue
        if owner in owners:
            found[device_id][-1] = found[device_id][-1]._replace(until=at)
        if new_owner in owners:
            found.setdefault(device_id, []).append(
                OwnershipPeriod(at) if owner else OwnershipPeriod()
            )
        owner = new_owner
    return found
