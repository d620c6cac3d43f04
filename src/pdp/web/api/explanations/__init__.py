"""The API for explaining a decision."""
