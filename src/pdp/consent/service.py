"""Giving, withdrawing and listing consent."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from pydantic import ConfigDict, Field, field_validator, model_validator
from sqlalchemy import ColumnElement, func, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.base.errors import BadInput, Conflict
from pdp.base.formats.documents import Document, Name, TrimmedName, TrimmedNames, checked, trimmed
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.formats.times import parse_moment
from pdp.consent.model import Consent
from pdp.consent.owners import Owner
from pdp.db.database import Database
from pdp.db.tables import consents
from pdp.policies import store
from pdp.policies.schemas import check_purpose

# Each decision that needs consent reads all of them.
_MAX_CURRENT = 1000
_CLOCK_SKEW = timedelta(minutes=5)
_row = consents.c
COLUMNS = tuple(_row[name] for name in Consent._fields)


class ConsentRequest(Document):
    # The Privacy Gate's names.
    synonyms = {"consent_type": "purpose", "user_id": "owner_id"}
    # The source systems' records have these. We give a record its own id and times.
    ignored = frozenset({"id", "createdAt", "updatedAt"})
    model_config = ConfigDict(json_schema_extra={"examples": [{"purpose": "analytics"}]})

    purpose: Name
    granted: bool = Field(True, description="False withdraws.")
    expires_at: Name | None = Field(None, description="A time, or a date to the end of that day.")
    granted_at: Name | None = Field(None, description="Not in the future. We record our own time.")
    revoked_at: Name | None = Field(None, description="Not in the future. With it, this withdraws.")
    target_agent: TrimmedName | None = None
    capabilities: TrimmedNames | None = Field(None, max_length=1000, description="Default: any.")
    context_hash: TrimmedName | None = None
    metadata: dict[str, Any] = {}
    owner_id: TrimmedName | None = None

    @field_validator("granted_at", "revoked_at")
    @classmethod
    def _has_come(cls, value: str) -> str:
        with checked():
            if parse_moment(value) > datetime.now(UTC) + _CLOCK_SKEW:
                raise BadInput("is in the future, but a consent is given or withdrawn at once")
        return value

    @model_validator(mode="after")
    def _revoked_is_withdrawn(self) -> Self:
        if self.revoked_at:
            with checked():
                if self.granted and "granted" in self.model_fields_set:
                    raise BadInput("cannot be sent with granted: true", ("revoked_at",))
            self.granted = False
        return self


async def find(connection: AsyncConnection, *where: ColumnElement[bool]) -> list[Consent]:
    query = select(*COLUMNS).where(*where).order_by(_row.created_at.desc())
    return [Consent._make(row) for row in await connection.execute(query)]


@dataclass(frozen=True)
class Consents:
    database: Database
    purposes: Sequence[str]

    async def history(self, owner: Owner, purpose: str | None = None) -> list[dict[str, Any]]:
        where = [owner.rows_in(consents)]
        if purpose is not None:
            where.append(_row.purpose == check_purpose(purpose, self.purposes, ("purpose",)))
        async with self.database.transaction(owner.workspace) as connection:
            return [record.shown(datetime.now(UTC)) for record in await find(connection, *where)]

    async def record(self, owner: Owner, sent: ConsentRequest) -> tuple[Consent, int]:
        """The new record, and the number of active consents that it ended."""
        purpose = check_purpose(sent.purpose, self.purposes, ("purpose",))
        expiry = None
        if sent.expires_at:
            expiry = parse_moment(sent.expires_at, ("expiresAt",), end_of_day=True)
            if expiry <= datetime.now(UTC):
                raise BadInput("is in the past", ("expiresAt",))
        current = (owner.rows_in(consents), _row.purpose == purpose, _row.replaced_at.is_(None))
        async with owner.changing(self.database) as connection:
            records = await find(connection, *current)
            # The order of an owner's records decides, so it must not depend on whose clock it is.
            now = max(
                (datetime.now(UTC), *(r.created_at + timedelta(microseconds=1) for r in records))
            )
            ended = [r for r in records if _is_ended_by(sent, r)]
            if sent.granted and len(records) - len(ended) >= _MAX_CURRENT:
                raise Conflict(f"an owner has at most {_MAX_CURRENT} consents for one purpose")
            active = [r.id for r in ended if r.status(now) == "active"]
            await connection.execute(
                update(consents)
                .where(*current, _row.id.in_([r.id for r in ended]))
                .values(
                    replaced_at=now,
                    revoked_at=_row.revoked_at
                    if sent.granted
                    else func.coalesce(_row.revoked_at, now),
                )
            )
            record = Consent(
                id=str(uuid.uuid4()),
                owner_id=owner.id,
                purpose=purpose,
                target_agent=sent.target_agent,
                capabilities=sent.capabilities,
                declared=await _declared(connection, owner.workspace, sent.target_agent),
                context_hash=sent.context_hash,
                granted_at=now if sent.granted else None,
                expires_at=expiry,
                revoked_at=None if sent.granted else now,
                replaced_at=None,
                created_at=now,
                metadata=dump_text(sent.metadata),
            )
            await connection.execute(
                insert(consents).values(workspace=owner.workspace, **record._asdict())
            )
            await owner.log(
                connection,
                EventType.CONSENT_GRANTED if sent.granted else EventType.CONSENT_WITHDRAWN,
                "write" if sent.granted else "delete",
                ("consent", sent.target_agent or purpose),
                consent=record.shown(now),
                ended=active,
            )
        return record, len(active)


def _is_ended_by(sent: ConsentRequest, record: Consent) -> bool:
    # An older record may have been stored with spaces around these.
    target, context_hash = trimmed(record.target_agent), trimmed(record.context_hash)
    if not sent.granted:
        return sent.target_agent in (None, target)
    if record.target_agent and record.revoked_at:
        # It still bars the target from an older consent for everyone, should the new one lapse.
        return False
    return (sent.target_agent, sent.context_hash) == (target, context_hash)


async def _declared(
    connection: AsyncConnection, workspace: str, target: str | None
) -> list[str] | None:
    if target and (found := await store.find(connection, workspace, "manifest", [target])):
        return list(load_stored(found[target].body)["permissions"])
    return None
