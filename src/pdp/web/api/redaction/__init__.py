"""The API for redaction and the privacy check."""
