"""Readers for what people and programs send us: JSON, YAML, durations and dates."""
