"""What routes answer, for the OpenAPI document. `pytest fuzz` holds the real answers to these."""
