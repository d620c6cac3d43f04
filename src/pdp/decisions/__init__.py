"""The pipeline from a request to its recorded decision, and the request formats that feed it."""
