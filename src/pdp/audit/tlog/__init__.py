"""The transparency log's formats, which make the audit log provable.

This package does no I/O, and an offline verifier needs nothing else.
"""
