"""The API for decisions."""
