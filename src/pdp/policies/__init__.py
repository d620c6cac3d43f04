"""Rules, entities and the other policy objects: their schemas, storage and versions."""
