"""A state machine that checks the service's promises across features. See docs/promises.md."""
