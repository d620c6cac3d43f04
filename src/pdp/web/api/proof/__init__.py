"""The API for checkpoints, proofs and verification."""
