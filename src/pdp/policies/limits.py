"""What the validation of policy objects needs to know of the service's settings."""

from dataclasses import dataclass

from pdp.base.formats import strict_json
from pdp.redaction import DETECTORS

PURPOSES = (
    "ai_processing",
    "federation_sharing",
    "analytics",
    "third_party_plugins",
    "location_tracking",
    "call_recording",
    "handoff",
    "indexing",
)


@dataclass(frozen=True)
class PolicyLimits:
    """The limits and known names that validation needs. Pydantic passes it as the context."""

    max_json_depth: int = strict_json.MAX_DEPTH
    max_condition_nodes: int = 10_000
    purposes: tuple[str, ...] = PURPOSES
    detectors: tuple[str, ...] = tuple(DETECTORS)
    """The detectors that are installed."""
