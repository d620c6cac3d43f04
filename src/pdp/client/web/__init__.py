"""Enforcement in a web service: a FastAPI dependency, and ASGI middleware for the privacy check."""

from pdp.client.web._privacy_gate import PrivacyGate
from pdp.client.web._requires import requires

__all__ = ["PrivacyGate", "requires"]
