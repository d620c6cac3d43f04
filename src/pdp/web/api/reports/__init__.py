"""The API for compliance reports."""
