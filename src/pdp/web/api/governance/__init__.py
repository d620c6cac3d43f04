"""The API for versions, replay and proposals."""
