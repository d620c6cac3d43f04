"""Runs load against two replicas, breaks something, and checks that the promises held."""
