"""A damaged checkpoint or key is refused with a cause, or verifies only the original text."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import strategies as st

from pdp.audit.tlog.notes import Checkpoint, VerifierKey, checkpoint_text, sign, to_base64
from pdp.base.errors import BadInput
from tests.fuzz.damage import TEXTS, spliced
from tests.fuzz.scale import fuzzed

ORIGIN, ROOT = "pdp/default", bytes(range(32))
PRIVATE = Ed25519PrivateKey.from_private_bytes(bytes(32))
KEY = VerifierKey(ORIGIN, PRIVATE.public_key().public_bytes_raw())
TEXT = checkpoint_text(ORIGIN, 12, ROOT)
SIGNED = sign(TEXT, ORIGIN, PRIVATE)

pieces = st.one_of(
    st.sampled_from(
        ["\n\n", "\r\n", "\u2014 ", "\u2014 a AAAA\n" * 101, "=", "+", "\ud800", *TEXTS]
    ),
    st.text(max_size=3),
    st.binary(max_size=70).map(to_base64),
)


def outcome(parse, text):
    try:
        return parse(text)
    except BadInput as error:
        assert error.message.isprintable() and len(error.message) < 200
        return None


def test_a_damaged_checkpoint(tally):
    @fuzzed(1000, spliced([SIGNED, SIGNED + SIGNED.rpartition("\n\n")[2], ""], pieces))
    def check(text):
        checkpoint = outcome(Checkpoint.parse, text)
        tally[f"checkpoints {'parsed' if checkpoint else 'refused'}"] += 1
        if checkpoint and checkpoint.is_signed_by([KEY]):
            assert checkpoint.note.text == TEXT

    check()


def test_a_well_signed_note_with_any_lines(tally):
    lines = [st.just(line) | pieces for line in TEXT.splitlines()]

    @fuzzed(500, st.tuples(*lines))
    def check(written):
        text = "\n".join((*written, "")).encode(errors="replace").decode()
        checkpoint = outcome(Checkpoint.parse, sign(text, ORIGIN, PRIVATE))
        tally[f"checkpoints {'parsed' if checkpoint else 'refused'}"] += 1
        if checkpoint:
            assert 0 <= checkpoint.size < 2**63 and len(checkpoint.root) == 32
            assert checkpoint.origin == ORIGIN or not checkpoint.is_signed_by([KEY])

    check()


def test_a_damaged_key(tally):
    @fuzzed(300, spliced([str(KEY)], pieces))
    def check(text):
        assert outcome(VerifierKey.parse, text) in (None, KEY)
        tally["verifier keys"] += 1

    check()
