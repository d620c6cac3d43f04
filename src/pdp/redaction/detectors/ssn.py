"""US social security numbers, in ranges that are issued."""

import re
from collections.abc import Iterator

from stdnum.us import ssn

from pdp.redaction.candidates import LONG_NUMBER, Candidates
from pdp.redaction.detectors.identifiers import is_joined
from pdp.redaction.model import Span
from pdp.redaction.structure.labels import GOVERNMENT_IDS, NOT_PERSONAL

_CANDIDATE = re.compile(
    r"(\d(?<!\d\d)(?<!\d[-.]\d)\d\d)( - |[ .-]?)(\d\d)( - |[ .-]?)(\d{4})(?![-.]?\d)"
)
_NEIGHBOUR = re.compile(r"\d \d{3} \d\d \d{4}|\d{3} \d\d \d{4} \d\d?(?!\d)")

NEEDS = frozenset({LONG_NUMBER})


def find(found: Candidates) -> Iterator[Span]:
    text = found.text
    for start, end in found.long_numbers:
        for match in _CANDIDATE.finditer(text, start, end) if end - start > 8 else ():
            area, first, group, second, serial = match.groups()
            is_laid_out = bool(first) and first == second
            is_meant = _is_named(found, match.start()) or (is_laid_out and _is_plain(found, match))
            if is_meant and ssn.is_valid(area + group + serial):
                yield match.span()


def _is_named(found: Candidates, start: int) -> bool:
    for cue in found.said_before(start):
        # `TIN` and `tax id` may be an SSN. The number of a passport may not.
        words = found.lower[cue.start : cue.end]
        if "us.ssn" in cue.meanings or words.startswith(("tin", "tax")):
            return True
        if not cue.meanings.isdisjoint(GOVERNMENT_IDS):
            break
    return False


def _is_plain(found: Candidates, match: re.Match[str]) -> bool:
    """Whether nothing says that the digits are another kind of number, or a piece of one."""
    start, end = match.span()
    if is_joined(found.text, start, end) or _NEIGHBOUR.search(found.text, start - 2, end + 4):
        return False
    # An SSN often serves as an id, so only its usual layout outweighs that word.
    said = found.introduced_as(start)
    return said.isdisjoint(NOT_PERSONAL) or (match[2] == "-" and "other_number" not in said)
