"""Finding and replacing personal data."""

from pdp.redaction.findings import DETECTORS, Finding, Mode, Pattern, Redacted, Wanted

__all__ = ["DETECTORS", "Finding", "Mode", "Pattern", "Redacted", "Wanted"]
