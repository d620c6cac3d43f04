"""Fuzz tests, which take too long for the main suite. Run them with `pytest tests/fuzz`."""
