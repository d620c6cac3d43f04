"""Identity: who is calling, and what their roles allow."""
