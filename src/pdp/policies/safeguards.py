"""Checks that can refuse a policy change: stored decision tables, and `require_proposals`."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import text

from pdp.base.errors import Violation
from pdp.base.formats.strict_json import load_stored
from pdp.engine.analysis.decision_tables import run_case
from pdp.policies import snapshots
from pdp.policies.schemas import REQUIRE_PROPOSALS
from pdp.policies.snapshots import Snapshot, Snapshots
from pdp.policies.store import Change, PolicyEdit

_ACTIVE_SAFEGUARDS = text("""
    SELECT (SELECT body FROM policy_objects
            WHERE workspace = :workspace AND kind = 'setting' AND key = :setting),
           EXISTS (SELECT FROM policy_objects WHERE workspace = :workspace AND kind = 'table')
""")


def with_changes(snapshot: Snapshot, changes: Sequence[Change]) -> Snapshot:
    """The snapshot as it would be after the changes."""
    return snapshot.changed(snapshot.head, [(c.kind, c.key, c.body) for c in changes])


def broken_cases(before: Snapshot, candidate: Snapshot) -> list[dict[str, Any]]:
    """The decision-table cases that fail on `candidate`, as violations.

    A case that already failed on `before` is left out, so that it blocks no change. That can happen
    to a case that depends on the time of day.
    """
    broken = []
    for table_id, cases in candidate.tables.items():
        for case in cases:
            failure = run_case(candidate.policy, case).failure
            was_there = case in before.tables.get(table_id, ())
            if failure and not (was_there and run_case(before.policy, case).failure):
                message = f"{table_id}: {case.name}: {failure}"
                broken.append({"rule": "decision_table", "table": table_id, "message": message})
    return broken


def violation(violations: Sequence[Mapping[str, Any]]) -> Violation:
    more = f" (and {len(violations) - 1} more)" if len(violations) > 1 else ""
    return Violation(f"{violations[0]['message']}{more}", violations=violations)


@dataclass(frozen=True)
class Safeguard:
    """Refuses a change that skips a required proposal, or that breaks a stored decision table."""

    known: Snapshots | None = None
    """The cache of snapshots, if any, which saves compiling the whole policy."""
    is_direct: bool = True
    """False for a reviewed proposal and for the operator's files, which need no proposal."""

    async def __call__(self, edit: PolicyEdit, changes: Sequence[Change]) -> None:
        workspace = edit.author.workspace
        if all(change.kind == "retention" for change in changes):
            return
        parameters = {"workspace": workspace, "setting": REQUIRE_PROPOSALS}
        setting, has_tables = (await edit.connection.execute(_ACTIVE_SAFEGUARDS, parameters)).one()
        if self.is_direct and setting and load_stored(setting)["value"]:
            message = "this workspace changes its policy only through /api/proposals"
            raise violation([{"rule": REQUIRE_PROPOSALS, "message": message}])
        if has_tables or any(change.kind == "table" for change in changes):
            before = await self.snapshot(edit)
            if broken := await asyncio.to_thread(
                lambda: broken_cases(before, with_changes(before, changes))
            ):
                raise violation(broken)

    async def snapshot(self, edit: PolicyEdit) -> Snapshot:
        """The policy as it is stored, before the edit writes its changes."""
        workspace = edit.author.workspace
        known = self.known.latest(workspace) if self.known else None
        return await snapshots.compiled(*await snapshots.read(edit.connection, workspace, known))
