"""Delivers messages to other systems through one outbox: to webhooks, and to the NATS mirror."""
