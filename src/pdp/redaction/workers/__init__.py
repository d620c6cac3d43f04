"""Runs redaction in worker processes, so that it does not hold up decisions."""

from pdp.redaction import DETECTORS, Finding, Mode, Pattern, Redacted, ScanOptions
from pdp.redaction.workers.service import Redactor

__all__ = ["DETECTORS", "Finding", "Mode", "Pattern", "Redacted", "Redactor", "ScanOptions"]
