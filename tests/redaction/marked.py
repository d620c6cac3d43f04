"""Test texts that show their own findings, between « and »."""

import re

from pdp.redaction import ScanOptions
from pdp.redaction.documents import redact
from pdp.redaction.finder import scan


def unmarked(marked):
    return re.sub("[«»]", "", marked)


def marks(marked, **wanted):
    """Scans the text without its marks. Returns it marked anew, and the types that were found."""
    text = unmarked(marked)
    findings = scan(text, ScanOptions(**wanted))
    for finding in reversed(findings):
        start, end = finding.start, finding.end
        text = f"{text[:start]}«{text[start:end]}»{text[end:]}"
    return text, {finding.type for finding in findings}


def masked(data, **wanted):
    return redact(data, ScanOptions(**wanted), "mask", {}).data
