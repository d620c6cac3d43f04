"""The API for alert rules and webhooks."""
