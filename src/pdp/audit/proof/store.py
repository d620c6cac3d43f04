"""A workspace's Merkle tree in Postgres: every leaf, and the nodes from `STORED_LEVEL` up."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, func, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.store import shown
from pdp.audit.tlog import merkle
from pdp.audit.tlog.leaf import LEAF_FIELDS, leaf_data
from pdp.audit.tlog.merkle import Node, Span
from pdp.base.errors import Conflict
from pdp.db.tables import audit_checkpoints, audit_log

# A lower node is quicker to compute from its leaves than to store for every event.
STORED_LEVEL = 6

HEX_DIGEST = func.encode(audit_log.c.detail_digest, "hex").label("detail_digest")
LEAF_COLUMNS: tuple[ColumnElement[Any], ...] = tuple(
    HEX_DIGEST if name == "detail_digest" else shown(name) for name in LEAF_FIELDS
)

_NODES = text("""
    SELECT level, position, hash
    FROM unnest(CAST(:levels AS smallint[]), CAST(:positions AS bigint[])) wanted (level, position)
    JOIN audit_nodes USING (level, position) WHERE workspace = :workspace
    UNION ALL
    SELECT 0, position, hash FROM unnest(CAST(:starts AS bigint[])) AS start,
    LATERAL (SELECT position, hash FROM audit_leaves WHERE workspace = :workspace
             AND position >= start AND position < start + :width OFFSET 0) tile
""")


class LogDamaged(Conflict):
    """The stored tree cannot be trusted, so nothing is signed or proven from it."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; POST /api/audit/verify gives the details")


class StoredCheckpoint(NamedTuple):
    note: str
    public_key: bytes
    """The key that the row claims signed it. It is a hint for the operator, and never trusted."""


def hash_of_event(workspace: str, values: Sequence[Any]) -> bytes:
    """The event's leaf hash. `values` are its `LEAF_COLUMNS`."""
    return merkle.leaf_hash(leaf_data(workspace, values))


async def latest_checkpoint(connection: AsyncConnection, workspace: str) -> StoredCheckpoint | None:
    stored = audit_checkpoints.c
    query = select(stored.note, stored.public_key).where(stored.workspace == workspace)
    row = (await connection.execute(query.order_by(stored.size.desc()).limit(1))).first()
    return row and StoredCheckpoint(*row)


class Hashes:
    """The part of the tree that some spans need, fetched in one query."""

    def __init__(self, known: dict[tuple[int, int], bytes]) -> None:
        self._known = known

    @classmethod
    async def load(
        cls, connection: AsyncConnection, workspace: str, spans: Iterable[Span]
    ) -> "Hashes":
        nodes = {node for span in set(spans) for node in merkle.nodes_of(span)}
        stored = [node for node in nodes if node.level >= STORED_LEVEL]
        tiles = {n.position << n.level >> STORED_LEVEL for n in nodes if n.level < STORED_LEVEL}
        wanted = {
            "workspace": workspace,
            "levels": [node.level for node in stored],
            "positions": [node.position for node in stored],
            "starts": [tile << STORED_LEVEL for tile in tiles],
            "width": 1 << STORED_LEVEL,
        }
        rows = await connection.execute(_NODES, wanted)
        return cls({(level, position): found for level, position, found in rows})

    def of_node(self, node: Node) -> bytes:
        if node not in self._known:
            if not 0 < node.level < STORED_LEVEL:
                raise LogDamaged("a part of the audit log's tree is missing")
            children = (Node(node.level - 1, 2 * node.position + side) for side in (0, 1))
            self._known[node] = merkle.node_hash(*map(self.of_node, children))
        return self._known[node]

    def of_span(self, span: Span) -> bytes:
        return merkle.fold([self.of_node(node) for node in merkle.nodes_of(span)])
