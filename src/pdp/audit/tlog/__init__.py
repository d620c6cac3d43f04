"""The formats that make the audit log provable. Pure: a verifier needs nothing else."""
