"""Sealing the audit log into a signed tree, and proving things from it."""
