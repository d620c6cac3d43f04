"""Compliance reports over a period of the audit log."""
