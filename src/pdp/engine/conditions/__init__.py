"""The condition language: JSON Logic, parsed to a tree and compiled to Python closures."""
