"""The API for consents, credentials, devices and AI settings."""
