"""Proposals in Postgres."""

import uuid
from dataclasses import asdict
from datetime import datetime
from operator import itemgetter

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.cursors import Cursors
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.db.paging import Keyset, Page, Paging, SortColumn
from pdp.db.tables import Query, proposals
from pdp.governance.proposals.model import Proposal

_NEWEST_FIRST = Keyset(
    Cursors("proposals", (datetime, uuid.UUID)),
    (SortColumn(proposals.c.created_at, descending=True), SortColumn(proposals.c.id)),
)


def _of_workspace(workspace: str) -> Query:
    return select(proposals.c.body).where(proposals.c.workspace == workspace)


async def find(connection: AsyncConnection, workspace: str, proposal_id: str) -> Proposal | None:
    body = await connection.scalar(_of_workspace(workspace).where(proposals.c.id == proposal_id))
    return None if body is None else Proposal(**load_stored(body))


async def page(
    connection: AsyncConnection, workspace: str, status: str | None, paging: Paging
) -> Page[Proposal]:
    query = _of_workspace(workspace)
    query = query.where(proposals.c.status == status) if status else query
    bodies = await _NEWEST_FIRST.page(connection, workspace, query, paging, itemgetter(0))
    return bodies.map(lambda body: Proposal(**load_stored(body)))


async def write(connection: AsyncConnection, workspace: str, proposal: Proposal) -> None:
    changing = {"status": proposal.status, "body": dump_text(asdict(proposal))}
    created = datetime.fromisoformat(proposal.created_at)
    row = insert(proposals).values(
        workspace=workspace, id=proposal.id, created_at=created, **changing
    )
    await connection.execute(row.on_conflict_do_update(proposals.primary_key, set_=changing))
