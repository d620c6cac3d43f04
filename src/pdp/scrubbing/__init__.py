"""Running redaction without holding up decisions."""
