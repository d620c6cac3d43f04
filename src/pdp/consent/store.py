"""What a decision needs to know of an owner, read afresh for each. Nothing is cached."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Table, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.strict_json import load_stored
from pdp.consent.ai import AiSettings
from pdp.consent.model import Consent
from pdp.db.batching import Batcher
from pdp.db.database import Database
from pdp.db.tables import ai_providers, ai_settings, vault

_NO_SETTINGS = AiSettings()
# One look-up for each owner. A join would read all of a workspace that the statistics call small.
_CURRENT = text(f"""
    SELECT found.*
    FROM unnest(CAST(:owners AS text[]), CAST(:purposes AS text[])) wanted (owner_id, purpose),
    LATERAL (
        SELECT id::text, {", ".join(Consent._fields[1:-1])} FROM consents
        WHERE (workspace, owner_id, purpose) = (:workspace, wanted.owner_id, wanted.purpose)
          AND replaced_at IS NULL OFFSET 0
    ) found
""")


class Inquiry(NamedTuple):
    owner_id: str
    purposes: Sequence[str]
    about_ai: bool = False
    about_vault: bool = False


@dataclass(slots=True)
class Facts:
    consents: list[Consent] = field(default_factory=list)
    ai: AiSettings = field(default_factory=lambda: _NO_SETTINGS)
    providers: set[str] = field(default_factory=set)
    credentials: set[str] = field(default_factory=set)


class FactReader:
    def __init__(self, database: Database, max_waiting: int) -> None:
        self._database = database
        self.read = Batcher(self._read, max_waiting).submit

    async def _read(self, workspace: str, inquiries: list[Inquiry]) -> list[Facts]:
        facts = {inquiry.owner_id: Facts() for inquiry in inquiries}
        pairs = {(i.owner_id, purpose) for i in inquiries for purpose in i.purposes}
        owners, purposes = zip(*pairs, strict=True)
        wanted = {"workspace": workspace, "owners": owners, "purposes": purposes}
        async with self._database.transaction(workspace, urgent=True) as connection:
            for row in await connection.execute(_CURRENT, wanted):
                facts[row[1]].consents.append(Consent(*row))
            if about := {i.owner_id for i in inquiries if i.about_ai}:
                for owner, body in await _values(connection, workspace, about, ai_settings, "body"):
                    facts[owner].ai = AiSettings.model_validate(load_stored(body))
                for owner, name in await _values(
                    connection, workspace, about, ai_providers, "provider"
                ):
                    facts[owner].providers.add(name)
            if about := {i.owner_id for i in inquiries if i.about_vault}:
                for owner, name in await _values(connection, workspace, about, vault, "name"):
                    facts[owner].credentials.add(name)
        return [facts[inquiry.owner_id] for inquiry in inquiries]


async def _values(
    connection: AsyncConnection, workspace: str, owners: set[str], table: Table, column: str
) -> Sequence[Any]:
    row = table.c
    query = select(row.owner_id, row[column]).where(
        row.workspace == workspace, row.owner_id.in_(owners)
    )
    return (await connection.execute(query)).all()
