"""Running redaction without holding up decisions."""

from pdp.redaction import DETECTORS, Finding, Mode, Pattern, Redacted, Wanted
from pdp.redaction.workers.service import Scrubber

__all__ = ["DETECTORS", "Finding", "Mode", "Pattern", "Redacted", "Scrubber", "Wanted"]
