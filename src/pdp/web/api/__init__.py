"""The REST API. Routes only translate HTTP, and the feature packages hold the logic."""
