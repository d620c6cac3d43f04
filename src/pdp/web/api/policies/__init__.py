"""The API for rules, entities and the other policy objects."""
