"""Tracks an owner's monthly spending on cloud models.

A permit reserves the estimated cost. The result that the caller reports later settles it.
"""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.reported import Result
from pdp.base.formats.strict_json import load_stored
from pdp.db.tables import ai_spending, audit_detail

RESERVED_BY = "budget_reserved_by"
"""A key in the details of a retry's event: the id of the decision whose reservation it shares."""

_row = ai_spending.c


class Reservation(NamedTuple):
    owner_id: str
    amount: Decimal
    budget: Decimal | None


def month_of(now: datetime) -> date:
    return now.astimezone(UTC).date().replace(day=1)


def end_of_month(now: datetime) -> datetime:
    return datetime.combine((month_of(now) + timedelta(days=31)).replace(day=1), time(), UTC)


async def spent(
    connection: AsyncConnection, workspace: str, owner_id: str, now: datetime
) -> Decimal:
    query = select(func.sum(_row.amount)).where(
        _row.workspace == workspace, _row.owner_id == owner_id, _row.month == month_of(now)
    )
    return await connection.scalar(query) or Decimal(0)


async def fits(
    connection: AsyncConnection, workspace: str, reservation: Reservation, now: datetime
) -> bool:
    """Whether the reservation fits in this month's budget. The ledger's lock must be held."""
    if reservation.budget is None:
        return True
    return (
        await spent(connection, workspace, reservation.owner_id, now) + reservation.amount
        <= reservation.budget
    )


async def reserve(
    connection: AsyncConnection,
    workspace: str,
    reservation: Reservation,
    decision_id: str,
    now: datetime,
) -> None:
    await connection.execute(
        insert(ai_spending).values(
            workspace=workspace,
            decision_id=decision_id,
            owner_id=reservation.owner_id,
            month=month_of(now),
            amount=reservation.amount,
        )
    )


async def is_open(connection: AsyncConnection, workspace: str, decision_id: str) -> bool:
    """Whether a decision's reservation still stands, with no result reported for it."""
    where = (_row.workspace == workspace, _row.decision_id == decision_id)
    return bool(await connection.scalar(select(_row.settled_by.is_(None)).where(*where)))


async def settle(
    connection: AsyncConnection, workspace: str, decision_id: str, result: Result
) -> None:
    """Replaces a decision's reserved amount with the cost that its result reports.

    If the result gives no cost, a success costs its estimate, and a failure costs nothing.
    """
    details = select(audit_detail.c.details).where(audit_detail.c.id == decision_id)
    reserved_by = load_stored(await connection.scalar(details) or "{}").get(RESERVED_BY)
    where = (_row.workspace == workspace, _row.decision_id == (reserved_by or decision_id))
    reserved = (
        await connection.execute(select(ai_spending).where(*where).with_for_update())
    ).first()
    if reserved is None:
        return
    is_estimated = result.cost is None and result.status == "success"
    settled = {
        "amount": reserved.amount if is_estimated else result.cost or 0,
        "settled_by": decision_id,
    }
    if reserved.settled_by in (None, decision_id):
        await connection.execute(update(ai_spending).where(*where).values(settled))
    else:
        # Two attempts shared the reservation and both called the model, so this one gets its own
        # row.
        row = reserved._asdict() | settled | {"decision_id": decision_id}
        await connection.execute(insert(ai_spending).values(row).on_conflict_do_nothing())
