"""A policy decision point that commits every decision to Postgres before it answers."""
