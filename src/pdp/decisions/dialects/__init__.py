"""The request formats that callers use. Each turns its bodies into requests for the pipeline."""
