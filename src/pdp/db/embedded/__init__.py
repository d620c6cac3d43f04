"""A private Postgres, for when no DATABASE_URL is given."""

from pdp.db.embedded.lifecycle import EmbeddedUrls, embedded_postgres, log_programs
from pdp.db.embedded.programs import binaries

__all__ = ["EmbeddedUrls", "binaries", "embedded_postgres", "log_programs"]
