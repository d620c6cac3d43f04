"""Relationships in Postgres: writing and listing them, and the walks that answer `related`."""
