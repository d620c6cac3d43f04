"""The Merkle tree of RFC 9162, and its proofs.

A proof is made of the hashes of spans of leaves. This module says which spans, and a store that
holds perfect subtrees supplies them.
"""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import NamedTuple

EMPTY_ROOT = sha256().digest()
_HASH_BYTES = 32

Span = tuple[int, int]
"""The leaves from one position up to, but not including, another."""


class Node(NamedTuple):
    """The root of the perfect subtree over the leaves from `position << level`."""

    level: int
    position: int


def leaf_hash(data: bytes) -> bytes:
    return sha256(b"\0" + data).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()


def nodes_of(span: Span) -> Iterator[Node]:
    """The perfect subtrees that make up a span of a proof, from left to right."""
    start, end = span
    while start < end:
        level = (end - start).bit_length() - 1
        yield Node(level, start >> level)
        start += 1 << level


def fold(hashes: Sequence[bytes]) -> bytes:
    """The hash of a span, given the hashes of the subtrees that `nodes_of` lists for it."""
    if not hashes:
        return EMPTY_ROOT
    root = hashes[-1]
    for left in reversed(hashes[:-1]):
        root = node_hash(left, root)
    return root


class Frontier:
    """The roots of a tree's perfect subtrees, which are all that is needed to extend the tree."""

    def __init__(self, size: int = 0, hashes: Sequence[bytes] = ()) -> None:
        self.size = size
        self._hashes = list(hashes)

    def append(self, leaf: bytes, from_level: int = 1) -> list[tuple[Node, bytes]]:
        """Adds a leaf. Returns the nodes that it completes, at `from_level` or above."""
        completed = []
        position, level, top = self.size, 0, leaf
        while position & 1:
            position, level, top = position >> 1, level + 1, node_hash(self._hashes.pop(), top)
            if level >= from_level:
                completed.append((Node(level, position), top))
        self._hashes.append(top)
        self.size += 1
        return completed

    def root(self) -> bytes:
        return fold(self._hashes)


def _split(start: int, end: int) -> int:
    """Where RFC 9162 splits a span: after the largest power of two that is less than its length."""
    return start + (1 << ((end - start - 1).bit_length() - 1))


def inclusion_spans(position: int, size: int) -> list[Span]:
    """The siblings on the way from a leaf up to the root."""
    spans, start, end = [], 0, size
    while end - start > 1:
        middle = _split(start, end)
        if position < middle:
            spans.append((middle, end))
            end = middle
        else:
            spans.append((start, middle))
            start = middle
    return spans[::-1]


def consistency_spans(old_size: int, size: int) -> list[Span]:
    """The spans that prove the tree of `old_size` leaves a prefix. Needs 0 < old_size <= size."""
    spans, start, end = [], 0, size
    while end != old_size:
        middle = _split(start, end)
        if old_size <= middle:
            spans.append((middle, end))
            end = middle
        else:
            spans.append((start, middle))
            start = middle
    # The old tree's last subtree. Where that is the whole old tree, the verifier has it already.
    if start:
        spans.append((start, end))
    return spans[::-1]


def _climb(
    top: bytes, last: int, spans: Sequence[Span], proof: Sequence[bytes]
) -> tuple[bytes, bytes]:
    """Hashes up a proof from `top`, a node whose last leaf is at the position `last`.

    Returns two roots: that of the tree which ends at that leaf, and that of the whole tree.
    """
    prefix = top
    for (start, _), sibling in zip(spans, proof, strict=True):
        if start > last:
            top = node_hash(top, sibling)
        else:
            prefix, top = node_hash(sibling, prefix), node_hash(sibling, top)
    return prefix, top


def prefix_root(position: int, size: int, leaf: bytes, proof: Sequence[bytes]) -> bytes:
    """From a valid inclusion proof, the root that the tree had when that leaf was its last."""
    return _climb(leaf, position, inclusion_spans(position, size), proof)[0]


def is_included(position: int, size: int, leaf: bytes, proof: Sequence[bytes], root: bytes) -> bool:
    if not 0 <= position < size or any(len(h) != _HASH_BYTES for h in (leaf, *proof)):
        return False
    spans = inclusion_spans(position, size)
    return len(spans) == len(proof) and _climb(leaf, position, spans, proof)[1] == root


def is_consistent(
    old_size: int, size: int, old_root: bytes, root: bytes, proof: Sequence[bytes]
) -> bool:
    """Whether the old tree is the start of the new one. An empty tree proves nothing."""
    if not 0 < old_size <= size or any(len(h) != _HASH_BYTES for h in proof):
        return False
    spans = consistency_spans(old_size, size)
    if len(spans) != len(proof):
        return False
    top = old_root
    if spans and spans[0][1] == old_size:
        top, spans, proof = proof[0], spans[1:], proof[1:]
    return _climb(top, old_size - 1, spans, proof) == (old_root, root)
