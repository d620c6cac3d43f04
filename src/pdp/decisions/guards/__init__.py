"""The checks that run after the rules."""
