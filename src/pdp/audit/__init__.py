"""The audit log, and what is built on it: proofs, reports, alerts and delivery."""
