"""The bytes of an event that are hashed. They never change: old proofs must keep verifying."""

from collections.abc import Sequence
from hashlib import sha256

from pdp.base.formats.strict_json import dump

DETAIL_IDS = ("id", "actor_id", "resource_id", "owner_id", "request_id", "plugin")


def detail_digest(
    salt: bytes, ids: Sequence[str | None], args: str, context: str, details: str
) -> bytes:
    """The salted hash of an event's erasable details, which its permanent row holds.

    `ids` are the `DETAIL_IDS`, in order. Compact JSON holds no raw line break, so the four lines
    can be split in one way only. Without the salt, an erased name could be confirmed by guessing
    it.
    """
    return sha256(salt + dump(ids) + f"\n{args}\n{context}\n{details}".encode()).digest()


# These are sorted, so that their compact JSON is the canonical form of RFC 8785.
LEAF_FIELDS = (
    "action",
    "actor_type",
    "decision",
    "detail_digest",
    "event_type",
    "id",
    "outcome",
    "policy_version",
    "reason",
    "resource_type",
    "rule_id",
    "timestamp",
)
LEAF_VERSION = 1


def leaf_data(workspace: str, values: Sequence[object]) -> bytes:
    """The bytes of an event's leaf in the Merkle tree.

    `values` are the `LEAF_FIELDS`, as an export shows them, with the digest in hex.
    """
    fields = dict(zip(LEAF_FIELDS, values, strict=True))
    fields["v"] = LEAF_VERSION
    fields["workspace"] = workspace
    return dump(fields)
