"""What every layer may use: errors, logs, metrics, background jobs and input formats."""
