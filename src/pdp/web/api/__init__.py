"""HTTP. Routes only translate: the features decide."""
