"""Bad input, at more length than `tests` has time for. Run it as `pytest tests/fuzz`."""
