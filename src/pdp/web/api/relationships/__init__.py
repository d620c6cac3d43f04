"""The routes for relationships."""
