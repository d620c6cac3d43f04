import base64
import json
from hashlib import sha256

import pytest
import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from pdp.audit.tlog import merkle, notes
from pdp.audit.tlog.leaf import LEAF_FIELDS, detail_digest, leaf_data
from pdp.base.errors import BadInput
from tests.support.needs import shared_file

KEY = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))
VERIFIER = notes.VerifierKey("pdp/default", KEY.public_key().public_bytes_raw())
SIGNED = notes.sign(notes.checkpoint_text("pdp/default", 7, bytes(32)), "pdp/default", KEY)


def vectors(name):
    cases = json.loads(shared_file(f"vectors/merkle/{name}.json").read_text())
    assert len(cases) == 98
    for case in cases:
        hashes = {
            k: base64.b64decode(v or "")
            for k, v in case.items()
            if k[:4] in ("root", "leaf") and k != "leafIdx"
        }
        yield (
            case
            | hashes
            | {"proof": [base64.b64decode(step or "") for step in case["proof"] or ()]}
        )


def test_the_public_inclusion_cases():
    for c in vectors("inclusion"):
        valid = merkle.is_included(
            c["leafIdx"], c["treeSize"], c["leafHash"], c["proof"], c["root"]
        )
        assert valid != c["wantErr"], c["desc"]


def test_the_public_consistency_cases():
    for c in vectors("consistency"):
        valid = merkle.is_consistent(c["size1"], c["size2"], c["root1"], c["root2"], c["proof"])
        assert valid != c["wantErr"], c["desc"]


def plain_root(leaves):
    if len(leaves) == 1:
        return leaves[0]
    split = max(2**power for power in range(64) if 2**power < len(leaves))
    return sha256(b"\1" + plain_root(leaves[:split]) + plain_root(leaves[split:])).digest()


def test_every_proof_in_every_small_tree():
    leaves, frontier, roots = [], merkle.Frontier(), {}
    for size in range(1, 40):
        leaves.append(merkle.leaf_hash(b"%d" % size))
        frontier.append(leaves[-1])
        roots[size] = root = plain_root(leaves)
        assert frontier.root() == root
        for at in range(size):
            path = [plain_root(leaves[a:z]) for a, z in merkle.inclusion_spans(at, size)]
            assert merkle.is_included(at, size, leaves[at], path, root)
            assert merkle.prefix_root(at, size, leaves[at], path) == roots[at + 1]
            path = [plain_root(leaves[a:z]) for a, z in merkle.consistency_spans(at + 1, size)]
            assert merkle.is_consistent(at + 1, size, roots[at + 1], root, path)


@given(st.lists(st.none() | st.text() | st.integers(0, 2**53 - 1), min_size=12, max_size=12))
def test_a_leaf_is_canonical_json(values):
    fields = dict(zip(LEAF_FIELDS, values, strict=True)) | {"v": 1, "workspace": "w"}
    assert leaf_data("w", values) == rfc8785.dumps(fields)


def test_the_detail_digest_never_changes():
    hashed = 'salt["id","é\\n\\u001f",null,"\\"",null,"/"]\n{"a":1}\n{}\n{}'
    ids = ("id", "é\n\x1f", None, '"', None, "/")
    assert detail_digest(b"salt", ids, '{"a":1}', "{}", "{}") == sha256(hashed.encode()).digest()


def test_a_checkpoint_is_in_the_c2sp_format():
    public = KEY.public_key().public_bytes_raw()
    text, line = SIGNED.split("\n\n")
    dash, name, encoded = line.split(" ")
    signature = base64.b64decode(encoded)
    assert (text, dash, name) == (f"pdp/default\n7\n{'A' * 43}=", "—", "pdp/default")
    assert signature[:4] == sha256(b"pdp/default\n\1" + public).digest()[:4]
    KEY.public_key().verify(signature[4:], text.encode() + b"\n")
    assert notes.VerifierKey.parse(str(VERIFIER)) == VERIFIER


@pytest.mark.parametrize("saved", [SIGNED.strip(), "\ufeff" + SIGNED, SIGNED.replace("\n", "\r\n")])
def test_a_checkpoint_survives_an_editor(saved):
    assert notes.Checkpoint.parse(saved).is_signed_by([VERIFIER])


@given(st.integers(0, len(SIGNED)), st.integers(0, 3), st.text(max_size=5))
def test_a_mangled_checkpoint_is_refused_or_says_the_same(at, removed, inserted):
    try:
        checkpoint = notes.Checkpoint.parse(SIGNED[:at] + inserted + SIGNED[at + removed :])
    except BadInput:
        return
    if checkpoint.is_signed_by([VERIFIER]):
        assert (checkpoint.origin, checkpoint.size, checkpoint.root) == (
            "pdp/default",
            7,
            bytes(32),
        )
