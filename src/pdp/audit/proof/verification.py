"""Verifies a workspace: its events against the tree, the tree against checkpoints, its policy."""

from base64 import b64decode
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Text, cast, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
from pdp.audit.proof import missing_rows, policy_verification, store
from pdp.audit.proof.sealer import Sealer
from pdp.audit.tlog.findings import Fault, Findings
from pdp.audit.tlog.leaf import DETAIL_IDS, LEAF_FIELDS, detail_digest
from pdp.audit.tlog.merkle import Frontier, is_included
from pdp.audit.tlog.notes import Checkpoint, VerifierKey, origin_of
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput
from pdp.db.tables import (
    Query,
    audit_checkpoints,
    audit_detail,
    audit_leaves,
    audit_log,
    audit_nodes,
)

_LEAVES_PER_QUERY = 20_000
_ROWS_AT_ONCE = 128
# Indexes into a row of `_leaves_after`, which begins with the leaf's position, event id and hash.
_DETAILS_INDEX = 3 + len(LEAF_FIELDS)
_DIGEST_INDEX = 3 + LEAF_FIELDS.index("detail_digest")
_ID_INDEX = 3 + LEAF_FIELDS.index("id")
_REMNANT_CHANGED = "what is left of its details is not what an erasure left"


async def verify(sealer: Sealer, caller: Caller, kept: Checkpoint | None = None) -> Findings:
    """Verify the caller's workspace, and record that it was done."""
    workspace, database = caller.workspace, sealer.database
    await seal_if_possible(sealer, workspace)
    async with database.transaction(
        workspace, snapshot=True, seconds=missing_rows.SECONDS
    ) as connection:
        findings = await check(connection, sealer, workspace, kept)
    details = {"ok": not findings.count, "size": findings.size, "problems": findings.count}
    event = event_by(caller, EventType.AUDIT_VERIFIED, "verify", "audit_log", details=details)
    async with database.transaction(workspace) as connection:
        await audit_store.append(connection, workspace, event)
    return findings


async def fault_of_event(sealer: Sealer, workspace: str, proof: dict[str, Any]) -> str | None:
    """Checks one stored event against its inclusion proof. Returns the first problem, if any."""
    position, head, findings = proof["position"], Checkpoint.parse(proof["checkpoint"]), Findings()
    async with sealer.database.transaction(workspace) as connection:
        row = (await connection.execute(_leaves_after(workspace, position - 1).limit(1))).one()
        is_remnant = row[_DETAILS_INDEX] is None and row[_DETAILS_INDEX + 1] is not None
        if is_remnant and row[1] in await missing_rows.remnants_changed(connection, workspace):
            findings.add(Fault.CHANGED, _REMNANT_CHANGED, row[1])
    _check_event(workspace, row, findings)
    path = [b64decode(sibling) for sibling in proof["proof"]]
    if not head.is_signed_by(sealer.key_file.keys().verifiers(workspace)):
        findings.add(Fault.CHECKPOINT, "the checkpoint is not signed by a key of this server")
    if not is_included(position, head.size, row[2], path, head.root):
        findings.add(Fault.TREE, "its proof does not lead to the checkpoint")
    return findings.problems[0]["message"] if findings.problems else None


async def seal_if_possible(sealer: Sealer, workspace: str) -> None:
    """Seals the queued events, unless the log is damaged. `check` will report that damage."""
    with suppress(store.LogDamaged):
        await sealer.checkpoint(workspace)


async def check(
    connection: AsyncConnection, sealer: Sealer, workspace: str, kept: Checkpoint | None = None
) -> Findings:
    """Verifies the workspace's log and policy. `connection` must hold one snapshot throughout.

    `kept` is a checkpoint that the caller saved earlier. The log must still begin with it.
    """
    keys = sealer.key_file.keys().verifiers(workspace)
    walk = _TreeWalk(connection, workspace)
    findings = walk.findings
    stored = await store.latest_checkpoint(connection, workspace)
    head = stored and _parse_checkpoint(stored.note)
    if head:
        findings.size = head.size
        walk.expect(head, keys, "the latest checkpoint")
    else:
        findings.add(Fault.CHECKPOINT, "the latest checkpoint is missing or unreadable")
    if kept:
        walk.expect(kept, keys, "the kept checkpoint")
    await walk.run()
    for event_id in await missing_rows.inserted(connection, workspace):
        findings.add(Fault.INSERTED, "it was never sealed, and is not waiting to be", event_id)
    for event_id in await missing_rows.details_unaccounted(connection, workspace):
        findings.add(Fault.DETAIL_REMOVED, "no erasure accounts for its missing details", event_id)
    for event_id in await missing_rows.remnants_changed(connection, workspace):
        findings.add(Fault.CHANGED, _REMNANT_CHANGED, event_id)
    for event_id in await missing_rows.results_changed(connection, workspace):
        findings.add(Fault.CHANGED, "its result differs from the one that was reported", event_id)
    await policy_verification.check(connection, workspace, findings)
    return findings


def _parse_checkpoint(note: str) -> Checkpoint | None:
    try:
        return Checkpoint.parse(note)
    except BadInput:
        return None


@dataclass
class _TreeWalk:
    """Reads the leaves in order, checks each one's event, and rebuilds the tree from them."""

    connection: AsyncConnection
    workspace: str
    findings: Findings = field(default_factory=Findings)
    frontier: Frontier = field(default_factory=Frontier)
    signed: list[tuple[Checkpoint, str]] = field(default_factory=list)
    last_good_size: int = 0
    has_diverged: bool = False

    def expect(self, checkpoint: Checkpoint, keys: Sequence[VerifierKey], name: str) -> None:
        """Checks a checkpoint's signature, and notes it for comparison with the rebuilt tree."""
        if checkpoint.origin != origin_of(self.workspace):
            self.findings.add(Fault.CHECKPOINT, f"{name} is of another workspace's log")
        elif not checkpoint.is_signed_by(keys):
            self.findings.add(Fault.CHECKPOINT, f"{name} is not signed by a key in the key file")
        else:
            self.signed.append((checkpoint, name))

    async def run(self) -> None:
        self._compare_signed()
        after = -(2**63)
        while True:
            checkpoints, nodes = await self._next_checkpoints_and_nodes()
            before = self.frontier.size
            async with self.connection.stream(_leaves_after(self.workspace, after)) as result:
                async for rows in result.partitions(_ROWS_AT_ONCE):
                    for row in rows:
                        _check_event(self.workspace, row, self.findings)
                        self._add_leaf(row[0], row[2], checkpoints, nodes)
                    after = rows[-1][0]
            if self.frontier.size - before < _LEAVES_PER_QUERY:
                break
        size = self.frontier.size
        for checkpoint, name in self.signed:
            if checkpoint.size > size:
                self.findings.add(
                    Fault.CHECKPOINT, f"{name} has {checkpoint.size} events, the log only {size}"
                )
        if size > self.findings.size:
            self.findings.add(
                Fault.TREE, f"no checkpoint covers the leaves past {self.findings.size}"
            )

    async def _next_checkpoints_and_nodes(self) -> tuple[dict[int, str], dict[Any, bytes]]:
        start, end = self.frontier.size, self.frontier.size + _LEAVES_PER_QUERY
        heads, stored = audit_checkpoints.c, audit_nodes.c
        notes = select(heads.size, heads.note).where(
            heads.workspace == self.workspace, heads.size > start, heads.size <= end
        )
        nodes = select(stored.level, stored.position, stored.hash).where(
            stored.workspace == self.workspace,
            or_(
                *(
                    (stored.level == level) & stored.position.between(start >> level, end >> level)
                    for level in range(store.STORED_LEVEL, end.bit_length())
                )
            ),
        )
        return (
            {size: note for size, note in await self.connection.execute(notes)},  # noqa: C416
            {(level, at): top for level, at, top in await self.connection.execute(nodes)},
        )

    def _add_leaf(
        self, position: int, leaf: bytes, checkpoints: dict[int, str], nodes: dict[Any, bytes]
    ) -> None:
        if position != self.frontier.size:
            self._report_divergence(f"the leaf at position {self.frontier.size} is missing")
        for node, top in self.frontier.append(leaf, store.STORED_LEVEL):
            if nodes.get(node) != top:
                first = node.position << node.level
                self._report_divergence(
                    f"the leaves from {first} to {position} do not match their node"
                )
        size = self.frontier.size
        # The latest signature covers everything, so older checkpoints only locate the damage.
        if size in checkpoints and not self.has_diverged:
            stored = _parse_checkpoint(checkpoints[size])
            if stored and (stored.size, stored.root) == (size, self.frontier.root()):
                self.last_good_size = size
            else:
                self._report_divergence(
                    f"the leaves from {self.last_good_size} to {size - 1} were replaced or "
                    "reordered, or their checkpoint was changed"
                )
        self._compare_signed()

    def _compare_signed(self) -> None:
        for checkpoint, name in self.signed:
            if checkpoint.size == self.frontier.size and checkpoint.root != self.frontier.root():
                self.findings.add(Fault.CHECKPOINT, f"the log does not begin as {name} says")

    def _report_divergence(self, message: str) -> None:
        """Reports only the first divergence. All after it differs too, and would bury the cause."""
        if not self.has_diverged:
            self.has_diverged = True
            self.findings.add(Fault.TREE, message)


def _check_event(workspace: str, row: Sequence[Any], findings: Findings) -> None:
    event_id, sealed_hash = row[1], row[2]
    salt, same_time, *ids, args, context, details = row[_DETAILS_INDEX:]
    if row[_ID_INDEX] is None:
        findings.add(Fault.REMOVED, "it was committed, and is gone", event_id)
    elif store.hash_of_event(workspace, row[3:_DETAILS_INDEX]) != sealed_hash:
        findings.add(Fault.CHANGED, "it differs from the event that was sealed", event_id)
    elif salt is not None and not (
        same_time
        and detail_digest(salt, (event_id, *ids), args, context, details).hex()
        == row[_DIGEST_INDEX]
    ):
        findings.add(Fault.CHANGED, "its details differ from those sealed", event_id)


def _leaves_after(workspace: str, after: int) -> Query:
    """The query for the leaves after a position, each with its event's columns and details."""
    leaves, detail = audit_leaves.c, audit_detail.c
    joined = audit_leaves.outerjoin(audit_log, audit_log.c.id == leaves.event_id).outerjoin(
        audit_detail, detail.id == audit_log.c.id
    )
    return (
        select(leaves.position, cast(leaves.event_id, Text), leaves.hash, *store.LEAF_COLUMNS)
        .add_columns(detail.salt, detail.timestamp == audit_log.c.timestamp)
        .add_columns(*(detail[name] for name in (*DETAIL_IDS[1:], "args", "context", "details")))
        .select_from(joined)
        .where(leaves.workspace == workspace, leaves.position > after)
        .order_by(leaves.position)
        .limit(_LEAVES_PER_QUERY)
    )
