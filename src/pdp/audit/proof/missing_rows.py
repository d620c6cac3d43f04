"""Finds rows that lack their counterpart, such as a leaf whose event is gone.

Each function returns at most `MAX_LISTED` + 1 ids, so a caller can tell that a list was cut short.
"""

from sqlalchemy import TextClause, text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import erasure as log_erasure
from pdp.audit.tlog.findings import MAX_LISTED
from pdp.db.connections import is_bad_data

# The time limit for a transaction that reads a workspace's whole log, as these queries do.
SECONDS = 6 * 3600

_REMOVED = text("""
    SELECT event_id::text FROM audit_leaves leaf WHERE workspace = :workspace
    AND NOT EXISTS (SELECT FROM audit_log l WHERE l.id = leaf.event_id) LIMIT :most
""")
_INSERTED = text("""
    SELECT id::text FROM (
        SELECT id FROM audit_log l WHERE workspace = :workspace
        AND NOT EXISTS (SELECT FROM audit_leaves leaf WHERE leaf.event_id = l.id)
        EXCEPT SELECT unnest(event_ids) FROM audit_queue WHERE workspace = :workspace
    ) unsealed LIMIT :most
""")
_MISLINKED_RESULTS = text("""
    SELECT decision_id::text FROM decision_results r
    LEFT JOIN audit_log l ON l.id = r.event_id LEFT JOIN audit_detail d ON d.id = r.event_id
    WHERE r.workspace = :workspace AND (
        (l.event_type, l.reason) IS DISTINCT FROM ('result_reported', r.status)
        OR strpos(d.details, r.decision_id::text) = 0
    ) LIMIT :most
""")
_WITHOUT_DETAILS = """
    SELECT id::text FROM audit_log l WHERE workspace = :workspace
    AND NOT EXISTS (SELECT FROM audit_detail d WHERE d.id = l.id)
"""
_ERASURES = """
    SELECT d.details::json AS listing FROM audit_log l JOIN audit_detail d USING (id)
    WHERE l.workspace = :workspace AND l.event_type = 'details_erased'
"""
_SEALED_REMNANTS = f"""
    SELECT key, value FROM ({_ERASURES}) e, json_each_text(listing -> 'remnants')
"""
# An erasure that left a remnant does not explain why that remnant is gone too. So each remnant
# cancels one listing of its event as erased.
_UNACCOUNTED = text(f"""
    {_WITHOUT_DETAILS}
    EXCEPT
    (SELECT json_array_elements_text(listing -> 'erased') FROM ({_ERASURES}) e
     EXCEPT ALL SELECT key FROM ({_SEALED_REMNANTS}) r)
    LIMIT :most
""")
_REMNANTS = f"""
    SELECT id::text AS key, {log_erasure.DIGEST} FROM audit_detail
    WHERE workspace = :workspace AND salt IS NULL
"""
_UNSEALED_REMNANTS = text(
    f"SELECT key FROM ({_REMNANTS} EXCEPT {_SEALED_REMNANTS}) unsealed LIMIT :most"
)


async def _ids(connection: AsyncConnection, workspace: str, query: TextClause) -> list[str]:
    return list(await connection.scalars(query, {"workspace": workspace, "most": MAX_LISTED + 1}))


async def removed(connection: AsyncConnection, workspace: str) -> list[str]:
    """Events that were sealed, and are gone."""
    return await _ids(connection, workspace, _REMOVED)


async def inserted(connection: AsyncConnection, workspace: str) -> list[str]:
    """Events that are neither sealed nor waiting to be."""
    return await _ids(connection, workspace, _INSERTED)


async def results_changed(connection: AsyncConnection, workspace: str) -> list[str]:
    """Decisions whose row in `decision_results` disagrees with the event of their result."""
    return await _ids(connection, workspace, _MISLINKED_RESULTS)


async def details_unaccounted(connection: AsyncConnection, workspace: str) -> list[str]:
    """Events without details that no erasure lists."""
    return await _unlisted(connection, workspace, _UNACCOUNTED, _WITHOUT_DETAILS)


async def remnants_changed(connection: AsyncConnection, workspace: str) -> list[str]:
    """Erased events whose remnant is not one that an erasure sealed."""
    return await _unlisted(connection, workspace, _UNSEALED_REMNANTS, _REMNANTS)


async def _unlisted(
    connection: AsyncConnection, workspace: str, query: TextClause, fallback: str
) -> list[str]:
    """Runs a query that reads the erasures' lists, or `fallback` if a list cannot be parsed."""
    try:
        async with connection.begin_nested():
            return await _ids(connection, workspace, query)
    except DBAPIError as error:
        if not is_bad_data(error):
            raise
        # One erasure's list is corrupt, so no list is trusted, and every candidate is reported.
        return await _ids(connection, workspace, text(f"{fallback} LIMIT :most"))
