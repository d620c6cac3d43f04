"""A person's rights over their data: access, erasure and retention."""
