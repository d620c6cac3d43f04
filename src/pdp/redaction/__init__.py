"""Finding and replacing personal data."""

from pdp.redaction.model import DETECTORS, Finding, Mode, Pattern, Redacted, ScanOptions

__all__ = ["DETECTORS", "Finding", "Mode", "Pattern", "Redacted", "ScanOptions"]
