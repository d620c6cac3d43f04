"""Explaining, testing and linting a policy. Pure, like the engine that it runs."""
