"""Policy that is kept in files: `config.yaml`, and the formats of DAARION and TruthLayer."""
