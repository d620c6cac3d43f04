"""The one statement that writes events, alone or inside a larger transaction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import Event
from pdp.db.arrays import array_literal

# Bytes and JSON would be all escapes in a literal, so they are left to the driver.
_BY_DRIVER = ("detail_digest", "salt", "args", "context", "details")
_TYPES = {"id": "uuid", "microseconds": "bigint", "policy_version": "bigint"}
_COLUMNS = ", ".join(
    f"${n}" if name in _BY_DRIVER else f"${n}::text::{_TYPES.get(name, 'text')}[]"
    for n, name in enumerate(Event._fields, start=5)
)
_PARAMETERS = 4 + len(Event._fields)
RECORD = f"pdp_record($1, $2, $3, $4, {_COLUMNS})"
# One statement is one transaction and one round trip. The subquery runs first.
ENTER_AND_RECORD = (
    f"SELECT {RECORD} FROM (SELECT pdp_enter(${_PARAMETERS + 1}, ${_PARAMETERS + 2}) OFFSET 0) e"
)


class Group(NamedTuple):
    """Events that are written only if `token` is still the workspace's policy, or is None."""

    workspace: str
    token: str | None
    events: Sequence[Event]


def record_arguments(groups: Sequence[Group], *, is_retry: bool = False) -> tuple[Any, ...]:
    events = [event for group in groups for event in group.events]
    columns = zip(*events, strict=True) if events else [()] * len(Event._fields)
    return (
        is_retry,
        [group.workspace for group in groups],
        [group.token for group in groups],
        [len(group.events) for group in groups],
        *(
            column if name in _BY_DRIVER else array_literal(column)
            for name, column in zip(Event._fields, columns, strict=True)
        ),
    )


async def append(connection: AsyncConnection, workspace: str, *events: Event) -> None:
    """Write events in the transaction that makes the change which they describe."""
    arguments = record_arguments([Group(workspace, None, events)])
    await connection.exec_driver_sql(f"SELECT {RECORD}", arguments)


async def erase_details(connection: AsyncConnection, ids: Sequence[str]) -> int:
    """The database appends the event that lists them. Returns how many there were."""
    erased = await connection.exec_driver_sql("SELECT pdp_erase_details($1)", (list(ids),))
    return int(erased.scalar_one())
