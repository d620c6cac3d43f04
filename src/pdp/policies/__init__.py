"""Rules, entities, providers and patterns: their shapes, storage and versions."""
