"""Consent records in Postgres, and the other facts that a decision reads about an owner.

Nothing is cached, so a withdrawal applies to the next decision.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Table, func, insert, select, text, update
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.strict_json import load_stored
from pdp.consent.ai import AiSettings
from pdp.consent.model import Consent
from pdp.consent.owners import Owner
from pdp.db.batching import Batcher
from pdp.db.database import Database
from pdp.db.tables import ai_providers, ai_settings, consents, vault

_NO_SETTINGS = AiSettings()
# LATERAL with OFFSET 0 forces one look-up for each owner. With a plain join, the planner would scan
# a whole workspace whenever its statistics say that the workspace is small.
_CURRENT = text(f"""
    SELECT found.*
    FROM unnest(CAST(:owners AS text[]), CAST(:purposes AS text[])) wanted (owner_id, purpose),
    LATERAL (
        SELECT id::text, {", ".join(Consent._fields[1:-1])} FROM consents
        WHERE (workspace, owner_id, purpose) = (:workspace, wanted.owner_id, wanted.purpose)
          AND replaced_at IS NULL OFFSET 0
    ) found
""")


class OwnerQuery(NamedTuple):
    """Which facts a decision needs about an owner."""

    owner_id: str
    purposes: Sequence[str]
    about_ai: bool = False
    about_vault: bool = False


@dataclass(slots=True)
class OwnerFacts:
    """An owner's current consents, AI settings, confirmed providers and credential names."""

    consents: list[Consent] = field(default_factory=list)
    ai: AiSettings = field(default_factory=lambda: _NO_SETTINGS)
    providers: set[str] = field(default_factory=set)
    credentials: set[str] = field(default_factory=set)


class OwnerFactsReader:
    """Reads owners' facts for the guards. Concurrent calls of `read` share one transaction."""

    def __init__(self, database: Database, max_waiting: int) -> None:
        self._database = database
        self.read = Batcher(self._read, max_waiting).submit

    async def _read(self, workspace: str, queries: list[OwnerQuery]) -> list[OwnerFacts]:
        facts = {query.owner_id: OwnerFacts() for query in queries}
        pairs = {(q.owner_id, purpose) for q in queries for purpose in q.purposes}
        owners, purposes = zip(*pairs, strict=True)
        wanted = {"workspace": workspace, "owners": owners, "purposes": purposes}
        async with self._database.transaction(workspace, urgent=True) as connection:
            for row in await connection.execute(_CURRENT, wanted):
                facts[row[1]].consents.append(Consent(*row))
            if owner_ids := {q.owner_id for q in queries if q.about_ai}:
                for owner, body in await _values(
                    connection, workspace, owner_ids, ai_settings, "body"
                ):
                    facts[owner].ai = AiSettings.model_validate(load_stored(body))
                for owner, name in await _values(
                    connection, workspace, owner_ids, ai_providers, "provider"
                ):
                    facts[owner].providers.add(name)
            if owner_ids := {q.owner_id for q in queries if q.about_vault}:
                for owner, name in await _values(connection, workspace, owner_ids, vault, "name"):
                    facts[owner].credentials.add(name)
        return [facts[query.owner_id] for query in queries]


async def _values(
    connection: AsyncConnection, workspace: str, owners: set[str], table: Table, column: str
) -> Sequence[Any]:
    row = table.c
    query = select(row.owner_id, row[column]).where(
        row.workspace == workspace, row.owner_id.in_(owners)
    )
    return (await connection.execute(query)).all()


_row = consents.c
COLUMNS = tuple(_row[name] for name in Consent._fields)


async def find(connection: AsyncConnection, *where: ColumnElement[bool]) -> list[Consent]:
    query = select(*COLUMNS).where(*where).order_by(_row.created_at.desc())
    return [Consent._make(row) for row in await connection.execute(query)]


async def history(
    connection: AsyncConnection, owner: Owner, purpose: str | None = None
) -> list[Consent]:
    """All of the owner's records, newest first."""
    for_purpose = () if purpose is None else (_row.purpose == purpose,)
    return await find(connection, owner.rows_in(consents), *for_purpose)


async def current(
    connection: AsyncConnection, owner: Owner, purpose: str | None = None
) -> list[Consent]:
    """The owner's records that no later record has replaced, newest first."""
    for_purpose = () if purpose is None else (_row.purpose == purpose,)
    return await find(connection, owner.rows_in(consents), _row.replaced_at.is_(None), *for_purpose)


async def add(
    connection: AsyncConnection, owner: Owner, record: Consent, replaces: Sequence[str]
) -> None:
    """If `record` is a withdrawal, the records that it replaces are marked as withdrawn too."""
    now = record.created_at
    revoked_at = func.coalesce(_row.revoked_at, now) if record.revoked_at else _row.revoked_at
    await connection.execute(
        update(consents)
        .where(
            owner.rows_in(consents),
            _row.purpose == record.purpose,
            _row.replaced_at.is_(None),
            _row.id.in_(replaces),
        )
        .values(replaced_at=now, revoked_at=revoked_at)
    )
    await connection.execute(insert(consents).values(workspace=owner.workspace, **record._asdict()))
