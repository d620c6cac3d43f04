"""The API for the audit log."""
