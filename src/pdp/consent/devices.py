"""Registers and revokes an owner's devices. A device's token works only while its row exists."""

import uuid
from datetime import UTC, datetime
from typing import Any

from pydantic import ConfigDict
from sqlalchemy import delete, insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.auth import tokens
from pdp.base.errors import NotFound
from pdp.base.formats.documents import Document, Duration, Name
from pdp.base.formats.times import format_moment, parse_duration
from pdp.consent.owners import Owner
from pdp.db.batching import Batcher
from pdp.db.database import Database
from pdp.db.tables import devices
from pdp.settings import Settings

_row = devices.c
ID_PREFIX = "pdp-device:"
"""Starts the id of each device that is registered here, and so can be revoked.

A device with any other id is known only to the service that asks about it.
"""


class DeviceRequest(Document):
    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "Work phone"}]})

    name: Name
    expires_in: Duration = "365d"


class Devices:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self.is_registered = Batcher(self._registered, settings.max_waiting_decisions).submit

    async def _registered(self, workspace: str, ids: list[str]) -> list[bool]:
        query = select(_row.id).where(_row.workspace == workspace, _row.id.in_(set(ids)))
        async with self._database.transaction(workspace, urgent=True) as connection:
            found = set(await connection.scalars(query))
        return [device_id in found for device_id in ids]

    async def register(self, owner: Owner, sent: DeviceRequest) -> dict[str, Any]:
        device = {"id": f"{ID_PREFIX}{uuid.uuid4()}", "name": sent.name}
        now, lifetime = datetime.now(UTC), parse_duration(sent.expires_in)
        async with owner.locked_transaction(self._database) as connection:
            await connection.execute(
                insert(devices).values(**owner.columns, **device, created_at=now)
            )
            await owner.log(connection, EventType.DEVICE_CHANGED, "write", ("device", device["id"]))
        token = tokens.issue(
            self._settings, device["id"], (), "device", owner.workspace, lifetime, revocable=True
        )
        return {**device, "createdAt": format_moment(now), "token": token}

    async def revoke(self, owner: Owner, device_id: str) -> None:
        async with owner.locked_transaction(self._database) as connection:
            this = delete(devices).where(owner.rows_in(devices), _row.id == device_id)
            if not (await connection.execute(this)).rowcount:
                raise NotFound("there is no such device")
            await owner.log(connection, EventType.DEVICE_CHANGED, "delete", ("device", device_id))


async def devices_of(connection: AsyncConnection, owner: Owner) -> list[dict[str, Any]]:
    query = select(_row.id, _row.name, _row.created_at).where(owner.rows_in(devices))
    rows = await connection.execute(query.order_by(_row.created_at))
    return [{"id": i, "name": name, "createdAt": format_moment(at)} for i, name, at in rows]
