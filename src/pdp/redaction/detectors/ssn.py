"""US social security numbers, in ranges that are issued."""

import re
from collections.abc import Iterator

from stdnum.us import ssn

from pdp.redaction.detectors.cues import before, cue
from pdp.redaction.model import Span

_CANDIDATE = re.compile(r"(\d(?<!\d\d)(?<!\d-\d)\d\d)( - |[ .-]?)(\d\d)( - |[ .-]?)(\d{4})(?!-?\d)")
_CUE = cue("ssns?|ss ?#|ss no|social(?: security)?|tax ?(?:payer )?id|tin")


def find(text: str, key: str) -> Iterator[Span]:
    for match in _CANDIDATE.finditer(text):
        area, first, group, second, serial = match.groups()
        if ssn.is_valid(area + group + serial) and (
            (first and first == second) or _CUE.search(before(text, match.start(), key))
        ):
            yield match.span()
