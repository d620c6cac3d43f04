"""Seals the audit log: adds queued events to the Merkle tree, and signs a checkpoint of it."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from sqlalchemy import (
    ARRAY,
    Text,
    Uuid,
    bindparam,
    cast,
    func,
    insert,
    literal_column,
    select,
    text,
    true,
)
from sqlalchemy.exc import IntegrityError
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.delivery import outbox
from pdp.audit.log import activity
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType
from pdp.audit.proof import store
from pdp.audit.proof.keys import KeyFile, Keys
from pdp.audit.proof.store import Hashes, LogDamaged
from pdp.audit.tlog import merkle
from pdp.audit.tlog.leaf import LEAF_FIELDS
from pdp.audit.tlog.merkle import Frontier
from pdp.audit.tlog.notes import Checkpoint, VerifierKey, checkpoint_text, origin_of
from pdp.base import metrics
from pdp.base.errors import BadInput
from pdp.base.logs import log
from pdp.db.database import Database
from pdp.db.tables import audit_checkpoints, audit_leaves, audit_log, audit_nodes, audit_queue

_LOCK_CLASS = 0x7365616C
_EVENTS_PER_CHECKPOINT = 20_000
# Decisions share this event loop, so the work is done in slices of a millisecond or two.
_EVENTS_PER_SLICE = 250
_ID, _TIME, _TYPE, _OUTCOME = map(LEAF_FIELDS.index, ("id", "timestamp", "event_type", "outcome"))

_DEQUEUE = text("""
    WITH oldest AS (
        SELECT position, sum(cardinality(event_ids)) OVER (ORDER BY position)
                         - cardinality(event_ids) AS before
        FROM audit_queue WHERE workspace = :workspace AND position <= :through
        ORDER BY position LIMIT :events
    ), taken AS (
        DELETE FROM audit_queue WHERE workspace = :workspace
        AND position = ANY (ARRAY(SELECT position FROM oldest WHERE before < :events))
        RETURNING position, event_ids
    )
    SELECT CAST(event_ids AS text[]) FROM taken ORDER BY position
""")
# The ids are sent as one string, and the hashes as one byte string, because the driver is slow at
# encoding the elements of an array.
_IDS = cast(func.string_to_array(bindparam("ids", type_=Text), ","), ARRAY(Uuid))
_WANTED_IDS = func.unnest(_IDS).table_valued("event_id").render_derived()
# The lateral join with OFFSET 0 forces one look-up by primary key for each id. Left to choose, the
# planner scans a whole table that has grown since it was last analysed, and does so for every
# slice.
_EVENT = (
    select(
        *store.LEAF_COLUMNS,
        select(audit_leaves.c.position)
        .where(audit_leaves.c.event_id == audit_log.c.id)
        .label("at"),
    )
    .where(audit_log.c.id == _WANTED_IDS.c.event_id)
    .offset(literal_column("0"))
    .lateral()
)
_EVENTS = select(_EVENT).select_from(_WANTED_IDS).join(_EVENT, true())
_ADD_LEAVES = text("""
    INSERT INTO audit_leaves (workspace, position, event_id, hash)
    SELECT :workspace, CAST(:size AS bigint) + n - 1, CAST(event_id AS uuid),
           substr(CAST(:hashes AS bytea), CAST(32 * n - 31 AS integer), 32)
    FROM string_to_table(:ids, ',') WITH ORDINALITY AS leaf (event_id, n)
""")


@dataclass
class Sealer:
    """Extends each workspace's tree. An advisory lock admits one sealer per workspace."""

    database: Database
    key_file: KeyFile
    mirror_to_nats: bool
    _stalled: set[str] = field(default_factory=set)

    async def seal_all(self) -> None:
        """The background job: seals every workspace that no other sealer has locked."""
        waiting = await self.database.workspaces_in(audit_queue)
        self._stalled &= set(waiting)
        for workspace in waiting:
            try:
                await self._seal_queued(workspace, wait=False)
                self._stalled.discard(workspace)
            except Exception as error:
                if workspace not in self._stalled:
                    cause = str(error) if isinstance(error, LogDamaged) else type(error).__name__
                    log.error("sealing_stalled", workspace=workspace, cause=cause)
                self._stalled.add(workspace)
        metrics.SEALING_STALLED.set(len(self._stalled))

    async def checkpoint(self, workspace: str) -> str:
        """A signed checkpoint that covers every event committed before this call."""
        note = await self._seal_queued(workspace, wait=True)
        assert note is not None
        return note

    async def _seal_queued(self, workspace: str, *, wait: bool) -> str | None:
        """Seals the events that are queued now, and returns the latest checkpoint.

        Without `wait`, returns None if another sealer holds the workspace's lock.
        """
        lock = func.pg_advisory_xact_lock if wait else func.pg_try_advisory_xact_lock
        locking = select(lock(_LOCK_CLASS, zlib.crc32(workspace.encode()) >> 1))
        newest = select(func.max(audit_queue.c.position)).where(
            audit_queue.c.workspace == workspace
        )
        through = None
        while True:
            async with self.database.transaction(workspace) as connection:
                if await connection.scalar(locking) is False:
                    return None
                if through is None:
                    through = await connection.scalar(newest) or 0
                note, done = await self._extend(connection, workspace, through)
                if wait and done:
                    # The checkpoint may be one that the standby never confirmed. Only a commit that
                    # writes waits for the standby, so this appends an empty list of events.
                    await audit_store.append(connection, workspace)
            if done:
                return note

    async def _extend(
        self, connection: AsyncConnection, workspace: str, through: int
    ) -> tuple[str, bool]:
        """Seals one checkpoint's worth of events from the queue.

        Returns the latest checkpoint, and whether the queue is now empty up to the position
        `through`.
        """
        keys = self.key_file.keys()
        note, frontier = await _trusted_frontier(connection, workspace, keys)
        limits = {"workspace": workspace, "through": through, "events": _EVENTS_PER_CHECKPOINT}
        commits = list(await connection.scalars(_DEQUEUE, limits))
        ids = list(dict.fromkeys(event_id for commit in commits for event_id in commit))
        old_size = frontier.size
        counts: Counter[tuple[str, str]] = Counter()
        for start in range(0, len(ids), _EVENTS_PER_SLICE):
            await _append_leaves(
                connection, workspace, frontier, ids[start : start + _EVENTS_PER_SLICE], counts
            )
        await activity.add_counts(connection, workspace, counts)
        if note is None or frontier.size > old_size:
            head = checkpoint_text(origin_of(workspace), frontier.size, frontier.root())
            note = keys.sign(workspace, head)
            await connection.execute(
                insert(audit_checkpoints).values(
                    workspace=workspace,
                    size=frontier.size,
                    note=note,
                    public_key=keys.trusted[0],
                    created_at=datetime.now(UTC),
                )
            )
            if self.mirror_to_nats:
                await outbox.mirror(connection, workspace, old_size, frontier.size)
            metrics.SEALED_EVENTS.inc(frontier.size - old_size)
        return note, len(ids) < _EVENTS_PER_CHECKPOINT


async def _trusted_frontier(
    connection: AsyncConnection, workspace: str, keys: Keys
) -> tuple[str | None, Frontier]:
    """The latest checkpoint and the tree's frontier, after checking that we signed that tree.

    Extending a tree that we never signed would put our signature on someone's forgery.
    """
    stored = await store.latest_checkpoint(connection, workspace)
    if stored is None:
        return None, Frontier()
    try:
        head = Checkpoint.parse(stored.note)
    except BadInput:
        raise LogDamaged("the latest checkpoint cannot be read") from None
    if not head.is_signed_by(keys.verifiers(workspace)):
        claimed = VerifierKey(origin_of(workspace), stored.public_key)
        raise LogDamaged(
            f"the latest checkpoint is not signed by a key in this server's key file. It claims "
            f"{claimed}: replicas must share PDP_SIGNING_KEY_FILE, and if that key was yours and "
            "is lost, give it to `pdp audit rotate-key --trust`"
        )
    span = (0, head.size)
    hashes = await Hashes.load(connection, workspace, [span])
    frontier = Frontier(head.size, [hashes.of_node(node) for node in merkle.nodes_of(span)])
    if frontier.root() != head.root:
        raise LogDamaged("the audit log's tree does not match its latest checkpoint")
    return stored.note, frontier


async def _append_leaves(
    connection: AsyncConnection,
    workspace: str,
    frontier: Frontier,
    ids: Sequence[str],
    counts: Counter[tuple[str, str]],
) -> None:
    """Stores a leaf for each event that has none yet, and adds the decisions to `counts`."""
    found = await connection.execute(_EVENTS, {"ids": ",".join(ids)})
    rows = {row[_ID]: row for row in found.all()}
    leaves: dict[str, bytes] = {}
    for event_id in ids:
        row = rows.get(event_id)
        if row is None:
            # The event was deleted before it was sealed. It gets a leaf all the same, so that
            # verification reports it as removed.
            leaves[event_id] = merkle.leaf_hash(event_id.encode())
        elif row[-1] is None:
            leaves[event_id] = store.hash_of_event(workspace, row[:-1])
            if row[_TYPE] == EventType.POLICY_EVALUATED:
                counts[row[_TIME][:13], row[_OUTCOME]] += 1
    added = {"size": frontier.size, "ids": ",".join(leaves), "hashes": b"".join(leaves.values())}
    nodes = [
        {"workspace": workspace, "level": node.level, "position": node.position, "hash": top}
        for leaf in leaves.values()
        for node, top in frontier.append(leaf, store.STORED_LEVEL)
    ]
    try:
        await connection.execute(_ADD_LEAVES, {"workspace": workspace, **added})
        if nodes:
            await connection.execute(insert(audit_nodes), nodes)
    except IntegrityError:
        raise LogDamaged("the audit log's tree has parts that no checkpoint covers") from None
