"""The audit log: writing events, and reading them back."""
