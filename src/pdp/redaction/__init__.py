"""Finding and replacing personal data."""

from pdp.redaction.model import DETECTORS, AllowList, Finding, Mode, Pattern, Redacted, ScanOptions

__all__ = ["DETECTORS", "AllowList", "Finding", "Mode", "Pattern", "Redacted", "ScanOptions"]
