"""Connections: accepting them, reading requests, and passing each to its route."""
