"""Alerts: rules that watch the audit log for too many events of a kind."""
