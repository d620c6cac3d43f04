"""Relation types and relationships, as the engine reasons about them. Nothing here reads Postgres.

`types` parses the definitions, `graph` works out which relations follow from some relationships,
and `facts` gives a condition its answers. docs/reference/relationships.md describes the feature.
"""
