"""The API for health, readiness and metrics."""
