"""Checks an export that was made with `proof=true`, with nothing but a public key."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import jiter

from pdp.audit.tlog import merkle
from pdp.audit.tlog.findings import Fault, Findings
from pdp.audit.tlog.leaf import DETAIL_IDS, LEAF_FIELDS, LEAF_VERSION, detail_digest, leaf_data
from pdp.audit.tlog.manifest import Manifest, unpack
from pdp.audit.tlog.notes import Checkpoint, Note, VerifierKey, from_base64, to_base64
from pdp.base.errors import BadInput
from pdp.base.formats import strict_json

_JSON_FIELDS = ("args", "context", "details")
_EVENT_KEYS = frozenset({*LEAF_FIELDS, *DETAIL_IDS, *_JSON_FIELDS, "proof"} - {"detail_digest"})
_NO_PROOF = "this is no export with proofs; make one with format=ndjson and proof=true"


class ExportCheck:
    """Verifies an export in one pass. Its memory grows only with the number of problems.

    `kept` is a checkpoint that the auditor saved earlier. The log must still begin with it.
    """

    def __init__(self, keys: Sequence[VerifierKey], kept: Checkpoint | None = None) -> None:
        self.findings = Findings(max_listed=math.inf)
        self.events = self.erased = 0
        self.filter: dict[str, Any] = {}
        self._keys = keys
        self._kept = kept
        self._kept_root: bytes | None = merkle.EMPTY_ROOT if kept and not kept.size else None
        self._manifest: Manifest | None = None
        # For each event id: how often the manifests have listed it, minus how often it has
        # appeared.
        self._balance: Counter[str] = Counter()
        self._may_be_erased: set[str] = set()
        self._newest = ("", "")

    def run(self, lines: Iterable[str]) -> Findings:
        numbered = ((n, line) for n, line in enumerate(lines, 1) if line.strip())
        try:
            self._checkpoint = Checkpoint.parse(_parse_line(next(numbered)[1])["checkpoint"])
        except (StopIteration, KeyError, AttributeError, BadInput):
            raise BadInput(_NO_PROOF) from None
        self.findings.size = self._checkpoint.size
        if not self._checkpoint.is_signed_by(self._keys):
            self.findings.add(Fault.CHECKPOINT, "the checkpoint is not signed by the given key")
            return self.findings
        for number, line in numbered:
            try:
                fields = _parse_line(line)
                if fields.keys() == {"manifest"} and isinstance(fields["manifest"], str):
                    self._check_manifest(Note.parse(fields["manifest"]))
                else:
                    self._check_event(fields, line)
            except BadInput as error:
                self.findings.add(Fault.UNREADABLE, f"line {number}: {error}")
        self._finish()
        return self.findings

    def _check_manifest(self, note: Note) -> None:
        if not note.is_signed_by(self._keys):
            raise BadInput("the manifest is not signed by the given key")
        manifest, previous = Manifest.parse(note.text), self._manifest
        if manifest.root != to_base64(self._checkpoint.root) or (
            previous and previous.export != manifest.export
        ):
            raise BadInput("the manifest belongs to another export")
        if manifest.part != (expected := previous.part + 1 if previous else 0):
            self.findings.add(Fault.INCOMPLETE, f"part {manifest.part} stands for part {expected}")
        self._manifest, self.filter = manifest, manifest.filter
        self._may_be_erased = set(unpack(manifest.erased))
        for event_id in unpack(manifest.ids):
            self._adjust_balance(event_id, 1)

    def _adjust_balance(self, event_id: str, change: int) -> None:
        self._balance[event_id] += change
        if not self._balance[event_id]:
            del self._balance[event_id]

    def _check_event(self, event: dict[str, Any], line: str) -> None:
        event_id = event.get("id")
        if not isinstance(event_id, str):
            raise BadInput("it is neither an event nor a manifest")
        self.events += 1
        was_listed = self._balance[event_id] > 0
        if event.get("proof") is None:
            self._balance.pop(event_id, None)
            self.findings.add(Fault.INSERTED, "it has no place in the signed tree", event_id)
            return
        self._adjust_balance(event_id, -1)
        if not was_listed:
            return
        try:
            fault = self._fault_of(event, line)
        except (KeyError, TypeError, ValueError, BadInput):
            fault = Fault.CHANGED, "its proof is malformed"
        if fault:
            self.findings.add(*fault, event_id)
            return
        place = (event["timestamp"], event_id)
        if place < self._newest:
            self.findings.add(Fault.REORDERED, "it is older than the event before it", event_id)
        self._newest = place

    def _fault_of(self, event: dict[str, Any], line: str) -> tuple[Fault, str] | None:
        proof, checkpoint = event["proof"], self._checkpoint
        if event.keys() != _EVENT_KEYS:
            return Fault.CHANGED, "a field was added or removed"
        if proof["v"] != LEAF_VERSION:
            return Fault.UNREADABLE, "its leaf has a format that this release does not know"
        values = [proof[name] if name == "detail_digest" else event[name] for name in LEAF_FIELDS]
        leaf = merkle.leaf_hash(leaf_data(checkpoint.workspace, values))
        position, path = proof["position"], [from_base64(step) for step in proof["path"]]
        if not merkle.is_included(position, checkpoint.size, leaf, path, checkpoint.root):
            return Fault.CHANGED, "it differs from the event that was sealed"
        if self._kept and position + 1 == self._kept.size:
            self._kept_root = merkle.prefix_root(position, checkpoint.size, leaf, path)
        if proof["salt"] is not None:
            # Dumping the parsed JSON gives back the text that was hashed, unless our JSON writer
            # now formats floats differently. So on a mismatch, try again with the floats exactly as
            # the line has them, which is how they were stored.
            if _digest(event) != proof["detail_digest"] != _digest(_parse_lossless(line)):
                return Fault.CHANGED, "its details differ from those that were sealed"
        elif any(event[name] is not None for name in (*DETAIL_IDS[1:], *_JSON_FIELDS)):
            return Fault.CHANGED, "it has details that nothing proves"
        elif event["id"] not in self._may_be_erased:
            return Fault.DETAIL_REMOVED, "its details are gone, and no erasure accounts for them"
        else:
            self.erased += 1
        return None

    def _finish(self) -> None:
        add = self.findings.add
        for event_id, balance in self._balance.items():
            if balance > 0:
                add(Fault.REMOVED, "the export's manifest lists it, but it is not here", event_id)
            else:
                add(Fault.INSERTED, "it is here more often than the manifest lists it", event_id)
        if not (self._manifest and self._manifest.last):
            add(Fault.INCOMPLETE, "the export ends before its last part")
        elif not self.filter and self.events != self._checkpoint.size and not self.findings.count:
            add(Fault.INCOMPLETE, f"it has {self.events} of {self._checkpoint.size} events")
        if self._kept and (cause := self._kept_checkpoint_problem(self._kept)):
            add(Fault.CHECKPOINT, cause)

    def _kept_checkpoint_problem(self, kept: Checkpoint) -> str | None:
        if kept.origin != self._checkpoint.origin or not kept.is_signed_by(self._keys):
            return "the kept checkpoint is not signed by the given key, for this log"
        if kept.size > self._checkpoint.size:
            return f"the log had {kept.size} events, and now has only {self._checkpoint.size}"
        if self._kept_root is None:
            return "the kept checkpoint cannot be compared without its last event; export them all"
        return None if self._kept_root == kept.root else "the log no longer begins as it did"


def _parse_line(line: str) -> dict[str, Any]:
    fields = strict_json.parse(line.encode(), max_depth=200)
    if not isinstance(fields, dict):
        raise BadInput("it is not a JSON object")
    return fields


def _parse_lossless(line: str) -> Any:
    return jiter.from_json(line.encode(), float_mode="lossless-float")


def _digest(event: dict[str, Any]) -> str:
    ids = [event[name] for name in DETAIL_IDS]
    texts = (strict_json.dump_text(event[name]) for name in _JSON_FIELDS)
    return detail_digest(from_base64(event["proof"]["salt"]), ids, *texts).hex()
