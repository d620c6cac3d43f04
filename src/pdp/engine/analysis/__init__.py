"""Explains, tests and lints a policy. Like the engine, this package does no I/O."""
