"""Proposed changes of policy, and their review."""
