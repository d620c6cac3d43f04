"""The archive format for records that have no Merkle proof, such as approval requests.

The first line holds a signed hash of the records. Each further line is one record.
"""

from collections.abc import Iterable, Sequence
from hashlib import sha256

from pdp.audit.tlog.findings import Fault, Findings
from pdp.audit.tlog.notes import Note, VerifierKey
from pdp.base.errors import BadInput
from pdp.base.formats import strict_json

FIRST_KEY = "archive"


def statement(records: Iterable[str]) -> str:
    """The text to sign: the count and the hash of the records.

    Its first line has spaces and a checkpoint's has none, so it cannot pass for a checkpoint.
    """
    digest, count = sha256(), 0
    for record in records:
        digest.update(record.encode(errors="replace") + b"\n")
        count += 1
    return f"pdp archive v1\n{count} {digest.hexdigest()}\n"


def is_archive(first_line: str) -> bool:
    return first_line.startswith(f'{{"{FIRST_KEY}":')


def check(first_line: str, lines: Iterable[str], keys: Sequence[VerifierKey]) -> Findings:
    """Verifies an archive's signature, and that `lines` are the records that were signed."""
    records = [line.rstrip("\r\n") for line in lines if line.strip()]
    findings = Findings(size=len(records))
    signed = strict_json.parse(first_line.encode())[FIRST_KEY]
    if not isinstance(signed, str):
        raise BadInput("the archive's first line holds no signed note")
    note = Note.parse(signed)
    if not note.is_signed_by(keys):
        findings.add(Fault.CHECKPOINT, "the archive is not signed by the given key")
    elif note.text != statement(records):
        findings.add(Fault.CHANGED, "its records are not those that were signed")
    return findings
