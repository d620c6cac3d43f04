"""A state machine that checks the promises in docs/reference/promises.md across features."""
