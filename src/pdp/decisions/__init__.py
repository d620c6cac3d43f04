"""The pipeline from a question to its recorded answer, and the dialects that feed it."""
