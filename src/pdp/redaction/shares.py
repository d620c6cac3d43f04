"""Cuts a pattern's match into its share of each key and value of JSON text.

A pattern may match JSON's punctuation too, as `"pin": ?\\d+` does. That punctuation must stay.
"""

from bisect import bisect_right
from dataclasses import replace
from itertools import pairwise

from pdp.redaction.model import Hit, Span
from pdp.redaction.structure.json_text import Part


def shared_out(whole: str, matches: list[Hit], parts: list[Part]) -> dict[Part, list[Hit]]:
    """The hits of each part, for the matches that do not lie inside one."""
    hits: dict[Part, list[Hit]] = {}
    spans = [part.original_span(0, len(part.text)) for part in parts]
    ends = [end for _, end in spans]
    for start, end, kind in matches:
        shares: dict[Part, Span] = {}
        for n in range(bisect_right(ends, start), len(parts)):
            first, last = spans[n]
            if first >= end or (first <= start and end <= last):
                break
            shares[parts[n]] = max(start, first), min(end, last)
        edges = [(start, start), *shares.values(), (end, end)]
        between = [whole[one[1] : other[0]] for one, other in pairwise(edges)]
        masks = _split(kind.mask, between) or [kind.mask] * len(shares)
        for (part, (first, last)), mask in zip(shares.items(), masks, strict=False):
            if mask != whole[first:last]:
                share = (*part.own_span(first, last), replace(kind, mask=mask))
                hits.setdefault(part, []).append(share)
    return hits


def _split(replacement: str, between: list[str]) -> list[str] | None:
    """What the replacement has for each share, if it has the match's punctuation between them.

    So `"pin": 0` has `pin` for the key and `0` for the value.
    """
    signs = ["".join(text.split()) for text in between]
    if len(signs) < 2 or not (replacement.startswith(signs[0]) and replacement.endswith(signs[-1])):
        return None
    rest, masks = replacement[len(signs[0]) : len(replacement) - len(signs[-1])], []
    for sign in signs[1:-1]:
        if not sign or (at := rest.find(sign[0])) < 0:
            return None
        masks.append(rest[:at])
        rest = rest[at:]
        for character in sign:
            if not (rest := rest.lstrip()).startswith(character):
                return None
            rest = rest[1:]
        rest = rest.lstrip()
    return [*masks, rest]
