"""The API for access, erasure, legal holds and retention."""
