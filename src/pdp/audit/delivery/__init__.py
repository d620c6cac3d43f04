"""Telling other systems: one outbox, for webhooks and for the NATS mirror."""
