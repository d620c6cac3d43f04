"""Creates compliance reports, and moves them from draft to final to archived."""

import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any

from sqlalchemy import RowMapping
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
from pdp.audit.log.filters import parse_filter
from pdp.audit.proof import missing_rows, verification
from pdp.audit.proof.sealer import Sealer
from pdp.audit.reports import store
from pdp.audit.reports.content import compile_content, resolve_names
from pdp.audit.reports.schemas import ReportRequest, Status
from pdp.auth.callers import Caller
from pdp.base.errors import Conflict, NotFound
from pdp.base.formats.documents import validate
from pdp.base.formats.strict_json import dump, dump_text, load_stored
from pdp.base.formats.times import format_moment


@dataclass(frozen=True)
class Reports:
    sealer: Sealer

    async def create(self, caller: Caller, sent: Any) -> dict[str, Any]:
        asked = validate(ReportRequest, sent)
        bounds = [("periodStart", asked.period_start), ("periodEnd", asked.period_end)]
        period = parse_filter(bounds, names={"periodStart": "from", "periodEnd": "to"})
        assert period.since and period.until
        content = await self._compile(caller.workspace, period.since, period.until)
        report_id, now = str(uuid.uuid4()), datetime.now(UTC)
        async with self.sealer.database.transaction(caller.workspace) as connection:
            await store.add(
                connection,
                workspace=caller.workspace,
                id=report_id,
                status=Status.DRAFT,
                title=asked.title,
                period_start=period.since,
                period_end=period.until,
                content=content,
                created_at=now,
                updated_at=now,
            )
            return await _record_change(connection, caller, "create", report_id)

    async def all_of(self, caller: Caller) -> list[dict[str, Any]]:
        async with self.sealer.database.transaction(caller.workspace) as connection:
            rows = await store.headings(connection, caller.workspace)
        return [_heading(row) for row in rows]

    async def get(self, caller: Caller, report_id: str) -> dict[str, Any]:
        async with self.sealer.database.transaction(caller.workspace) as connection:
            return await _full_report(connection, await _load(connection, caller, report_id))

    async def finalize(self, caller: Caller, report_id: str) -> dict[str, Any]:
        """Compiles the draft again, and freezes the result with the checkpoint that covers it."""
        async with self.sealer.database.transaction(caller.workspace) as connection:
            draft = await _load(connection, caller, report_id, Status.DRAFT)
        # A final report cannot vouch for the future, so its period ends now at the latest.
        start, end = draft["period_start"], min(draft["period_end"], datetime.now(UTC))
        if start > end:
            raise Conflict("the report's period has not begun")
        content = await self._compile(caller.workspace, start, end)
        changes = {"status": Status.FINAL, "content": content, "period_end": end}
        return await self._advance(caller, report_id, "finalize", Status.DRAFT, changes)

    async def archive(self, caller: Caller, report_id: str) -> dict[str, Any]:
        changes = {"status": Status.ARCHIVED}
        return await self._advance(caller, report_id, "archive", Status.FINAL, changes)

    async def delete(self, caller: Caller, report_id: str) -> None:
        async with self.sealer.database.transaction(caller.workspace) as connection:
            await _load(connection, caller, report_id, Status.DRAFT)
            await _record_change(connection, caller, "delete", report_id)
            await store.remove(connection, caller.workspace, report_id)

    async def _advance(
        self,
        caller: Caller,
        report_id: str,
        action: str,
        required_status: Status,
        changes: dict[str, Any],
    ) -> dict[str, Any]:
        async with self.sealer.database.transaction(caller.workspace) as connection:
            await _load(connection, caller, report_id, required_status)
            changes = changes | {"updated_at": datetime.now(UTC)}
            await store.change(connection, caller.workspace, report_id, **changes)
            return await _record_change(connection, caller, action, report_id)

    async def _compile(self, workspace: str, start: datetime, end: datetime) -> str:
        await verification.seal_if_possible(self.sealer, workspace)
        reading = self.sealer.database.transaction(
            workspace, snapshot=True, seconds=missing_rows.SECONDS
        )
        async with reading as connection:
            return dump_text(await compile_content(connection, self.sealer, workspace, start, end))


async def _load(
    connection: AsyncConnection,
    caller: Caller,
    report_id: str,
    required_status: Status | None = None,
    *,
    check_hash: bool = True,
) -> RowMapping:
    """Reads a report. With `required_status`, also locks it and checks its status.

    Unless the report is a draft or `check_hash` is off, its hash must be the one in the log.
    """
    row = await store.find(
        connection, caller.workspace, report_id, lock=required_status is not None
    )
    if row is None:
        raise NotFound("there is no such report")
    if required_status and row["status"] != required_status:
        raise Conflict(
            f"the report is {row['status']}, and this needs one that is {required_status}"
        )
    must_be_logged = check_hash and row["status"] != Status.DRAFT
    if must_be_logged and not await store.is_finalized_in_log(
        connection, caller.workspace, _content_hash(row)
    ):
        raise Conflict("the report has been altered: its hash is not the one in the log")
    return row


def _content_hash(row: RowMapping) -> str:
    period = (format_moment(row[name]) for name in ("period_start", "period_end"))
    return sha256(dump([row["id"], row["title"], *period, row["content"]])).hexdigest()


async def _record_change(
    connection: AsyncConnection, caller: Caller, action: str, report_id: str
) -> dict[str, Any]:
    """Logs an action on a report, and returns the report.

    The report's hash is the event's `reason`. That column is permanent, so the sealed log vouches
    for the report for good.
    """
    report = await _full_report(
        connection, await _load(connection, caller, report_id, check_hash=False)
    )
    details = {"from": report["from"], "to": report["to"]}
    event = event_by(
        caller,
        EventType.REPORT_CHANGED,
        action,
        "report",
        resource_id=report_id,
        reason=report["contentHash"],
        details=details,
    )
    await audit_store.append(connection, caller.workspace, event)
    return report


def _heading(row: RowMapping) -> dict[str, Any]:
    return {
        "id": row["id"],
        "status": row["status"],
        "title": row["title"],
        "workspace": row["workspace"],
        "from": format_moment(row["period_start"]),
        "to": format_moment(row["period_end"]),
        "createdAt": format_moment(row["created_at"]),
        "updatedAt": format_moment(row["updated_at"]),
    }


async def _full_report(connection: AsyncConnection, row: RowMapping) -> dict[str, Any]:
    content = load_stored(row["content"])
    await resolve_names(connection, content)
    return {**_heading(row), "contentHash": _content_hash(row), **content}
