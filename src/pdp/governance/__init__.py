"""Changing policy safely: versions, replay, proposals and their review."""
