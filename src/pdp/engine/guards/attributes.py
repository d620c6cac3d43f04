"""Reads the attributes that guards act on, which may be spelt in snake_case or camelCase."""

from collections.abc import Mapping
from typing import Any

from pdp.engine.model import canonical_type
from pdp.engine.policy import Policy


def either_spelling(attributes: Mapping[str, Any], spellings: tuple[str, str]) -> Any:
    return attributes.get(spellings[0], attributes.get(spellings[1]))


def stored_attribute(policy: Policy, kind: str, entity_id: str, spellings: tuple[str, str]) -> Any:
    """Reads an attribute of the stored entity, ignoring what the request sent.

    In the merged attributes, a request could override a stored value by using the other spelling.
    """
    entity = policy.entities.get((canonical_type(kind), entity_id))
    return entity and either_spelling(entity.attributes, spellings)
