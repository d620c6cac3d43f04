"""Inclusion and consistency proofs, one at a time or for a whole export."""

from collections.abc import AsyncIterator, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import any_, case, exists, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import export
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import COLUMNS
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, EventRow, event_json
from pdp.audit.proof import missing_rows, store
from pdp.audit.proof.sealer import Sealer
from pdp.audit.proof.store import Hashes
from pdp.audit.tlog import merkle
from pdp.audit.tlog.findings import MAX_LISTED
from pdp.audit.tlog.leaf import LEAF_VERSION, leaf_data
from pdp.audit.tlog.manifest import Manifest, pack
from pdp.audit.tlog.merkle import Span
from pdp.audit.tlog.notes import Checkpoint, to_base64
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, NotFound
from pdp.base.formats.strict_json import dump_text
from pdp.db.tables import audit_detail, audit_leaves, audit_log, audit_queue

_POSITION = (
    select(audit_leaves.c.position).where(audit_leaves.c.event_id == audit_log.c.id)
).scalar_subquery()
_IS_QUEUED = exists().where(audit_log.c.id == any_(audit_queue.c.event_ids))
# An event's position in the tree. It is far beyond any checkpoint if the event awaits sealing, and
# null if the event is neither sealed nor queued.
_POSITION_OR_QUEUED = case((_POSITION.is_not(None), _POSITION), (_IS_QUEUED, 2**62)).label("place")


async def _proofs(
    connection: AsyncConnection, workspace: str, proofs: Sequence[Sequence[Span]]
) -> list[list[str]]:
    hashes = await Hashes.load(connection, workspace, (span for spans in proofs for span in spans))
    encoded = cache(lambda span: to_base64(hashes.of_span(span)))
    return [list(map(encoded, spans)) for spans in proofs]


def _size_asked(head: Checkpoint, size: int | None, name: str) -> int:
    if size is not None and size > head.size:
        raise BadInput(f"is beyond the log, which has {head.size} events", (name,))
    return head.size if size is None else size


async def inclusion(
    sealer: Sealer, workspace: str, event_id: str, size: int | None
) -> dict[str, Any]:
    """The proof that an event is in the tree of `size` leaves, by default the latest tree."""
    note = await sealer.checkpoint(workspace)
    size = _size_asked(Checkpoint.parse(note), size, "size")
    found = select(*store.LEAF_COLUMNS, _POSITION).where(
        audit_log.c.workspace == workspace, audit_log.c.id == event_id
    )
    async with sealer.database.transaction(workspace) as connection:
        row = (await connection.execute(found)).first()
        if row is None or row[-1] is None or row[-1] >= size:
            raise NotFound("there is no such event in a tree of that size")
        (path,) = await _proofs(connection, workspace, [merkle.inclusion_spans(row[-1], size)])
    leaf = leaf_data(workspace, row[:-1]).decode()
    return {"position": row[-1], "size": size, "leaf": leaf, "proof": path, "checkpoint": note}


async def consistency(
    sealer: Sealer, workspace: str, old_size: int, size: int | None
) -> dict[str, Any]:
    """The proof that the tree of `old_size` leaves is the start of a later one."""
    note = await sealer.checkpoint(workspace)
    size = _size_asked(Checkpoint.parse(note), size, "to")
    if old_size > size:
        raise BadInput(f"is beyond the later tree, which has {size} events", ("from",))
    async with sealer.database.transaction(workspace) as connection:
        (path,) = await _proofs(connection, workspace, [merkle.consistency_spans(old_size, size)])
    return {"from": old_size, "to": size, "proof": path, "checkpoint": note}


async def export_with_proof(
    sealer: Sealer, caller: Caller, wanted: EventFilter
) -> AsyncIterator[bytes]:
    """Records an export, and returns the NDJSON that `pdp.audit.tlog.offline` verifies.

    A checkpoint comes first. Each part after it is a manifest, followed by the events that it
    lists.
    """
    export_id, _ = await export.record(sealer.database, caller, wanted, "ndjson", proof=True)
    events = EventQuery(caller.workspace, wanted)
    return await proven_lines(sealer, events, export_id, wanted.described())


async def proven_lines(
    sealer: Sealer, events: EventQuery, export_id: str, described: dict[str, Any]
) -> AsyncIterator[bytes]:
    """Streams `events` with their proofs, in the format of `export_with_proof`.

    `described` tells the verifier how the events were chosen, and is empty for the whole log.
    """
    workspace = events.workspace
    note = await sealer.checkpoint(workspace)
    async with sealer.database.transaction(workspace) as connection:
        through = await audit_store.newest_timestamp(connection, workspace)
    head = Checkpoint.parse(note)
    blank = Manifest(export_id, to_base64(head.root), described, 0, False, "", "")
    return _ProvenExport(sealer, workspace, head, blank).stream(note, events, through)


def _without_remnant(row: EventRow) -> EventRow:
    """An erased event with only its permanent columns, since its proof does not cover a remnant."""
    named = zip(COLUMNS, row, strict=False)
    return [value if name in audit_log.c else None for name, value in named]


@dataclass
class _ProvenExport:
    sealer: Sealer
    workspace: str
    head: Checkpoint
    next_manifest: Manifest
    unaccounted: Collection[str] | None = None

    def __post_init__(self) -> None:
        # One key for the whole file, even if it is rotated meanwhile.
        self._keys = self.sealer.key_file.keys()

    async def stream(
        self, note: str, events: EventQuery, through: datetime | None
    ) -> AsyncIterator[bytes]:
        database = self.sealer.database
        yield export.ndjson_lines([dump_text({"checkpoint": note})])
        extra = (store.HEX_DIGEST, audit_detail.c.salt, _POSITION_OR_QUEUED)
        events = replace(events, extra=extra)
        async for rows in audit_store.pages(database, events, through):
            # An event that was inserted without passing through the queue is exported too, with no
            # proof, so that the verifier reports it.
            covered = [row for row in rows if row[-1] is None or row[-1] < self.head.size]
            async with database.transaction(self.workspace) as connection:
                lines = await self._part(connection, covered)
            yield export.ndjson_lines(lines)
        removed: Sequence[str] = ()
        if not self.next_manifest.filter:
            async with database.transaction(
                self.workspace, seconds=missing_rows.SECONDS
            ) as connection:
                removed = await missing_rows.removed(connection, self.workspace)
        yield export.ndjson_lines([self._manifest(removed, (), last=True)])

    async def _part(self, connection: AsyncConnection, rows: Sequence[EventRow]) -> list[str]:
        size = self.head.size
        spans = [[] if row[-1] is None else merkle.inclusion_spans(row[-1], size) for row in rows]
        erased = await self._accounted_for(connection, [r[0] for r in rows if r[-2] is None])
        lines = [self._manifest([row[0] for row in rows], erased)]
        for row, path in zip(rows, await _proofs(connection, self.workspace, spans), strict=True):
            digest, salt, position = row[-3:]
            proof = {
                "v": LEAF_VERSION,
                "position": position,
                "detail_digest": digest,
                "salt": salt and to_base64(salt),
                "path": path,
            }
            text = "null" if position is None else dump_text(proof)
            lines.append(
                f'{event_json(row if salt else _without_remnant(row))[:-1]},"proof":{text}}}'
            )
        return lines

    async def _accounted_for(
        self, connection: AsyncConnection, without_details: list[str]
    ) -> list[str]:
        """Those of the events whose missing details a recorded erasure accounts for."""
        if without_details and self.unaccounted is None:
            self.unaccounted = {
                *await missing_rows.details_unaccounted(connection, self.workspace),
                *await missing_rows.remnants_changed(connection, self.workspace),
            }
        unaccounted = self.unaccounted or ()
        # If the list of unaccounted events was cut short, any event could belong on it.
        return (
            []
            if len(unaccounted) > MAX_LISTED
            else [i for i in without_details if i not in unaccounted]
        )

    def _manifest(self, ids: Sequence[str], erased: Sequence[str], *, last: bool = False) -> str:
        manifest = replace(self.next_manifest, ids=pack(ids), erased=pack(erased), last=last)
        self.next_manifest = replace(self.next_manifest, part=manifest.part + 1)
        return dump_text({"manifest": self._keys.sign(self.workspace, manifest.text())})
