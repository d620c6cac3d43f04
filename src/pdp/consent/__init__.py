"""What owners allow: consents, plugin permissions, devices and AI settings."""
