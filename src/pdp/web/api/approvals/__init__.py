"""The API for approval requests."""
