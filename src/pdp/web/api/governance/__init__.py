"""The API for policy versions, lint, replay and proposals."""
