"""Compiles stored policy objects into the form that the engine runs.

A body may have been stored before a field existed, so all but the original fields are optional.
"""

from decimal import Decimal
from typing import Any

from pdp.base.formats.times import parse_duration
from pdp.engine import Entity, Limit, Outcome, Rule, parse_condition
from pdp.engine.analysis.decision_tables import TableCase, with_shared
from pdp.engine.relations.schemas import RelationshipSpec
from pdp.policies.definitions import Definitions
from pdp.redaction.workers import Pattern

_NO_DEFINITIONS = Definitions()


def compile_rule(fields: dict[str, Any], definitions: Definitions = _NO_DEFINITIONS) -> Rule | None:
    """Returns None for a disabled rule."""
    if not fields["enabled"]:
        return None
    return Rule(
        id=fields["id"],
        action=Outcome(fields["action"]),
        condition=definitions.expand(fields["condition"]),
        when=fields.get("when"),
        priority=fields["priority"],
        plugin_id=fields["pluginId"],
        reason=fields["reason"],
        obligations=fields["obligations"],
        plugin_group=fields.get("pluginGroup"),
        depends_on=tuple(fields.get("dependsOn", ())),
        limit=_limit(fields["limit"]) if fields.get("limit") else None,
        requires_consent=fields.get("requiresConsent"),
        detectors=None if fields.get("detectors") is None else tuple(fields["detectors"]),
        allow_list=fields.get("allowList"),
        category=fields.get("category"),
        description=fields["description"],
        approval=fields.get("approval"),
    )


def _limit(fields: dict[str, Any]) -> Limit:
    return Limit(
        max=Decimal(str(fields["max"])),
        per=parse_duration(fields["per"]),
        paths=tuple(fields["by"]),
        by=tuple(parse_condition({"var": path}) for path in fields["by"]),
        cost=parse_condition(fields["cost"]),
    )


def compile_entity(fields: dict[str, Any]) -> Entity:
    parent = fields["parent"] and (fields["parent"]["type"], fields["parent"]["id"])
    return Entity(fields["type"], fields["id"], fields["attributes"], parent)


def compile_table(fields: dict[str, Any]) -> list[TableCase]:
    shared = [*map(RelationshipSpec.model_validate, fields.get("relationships", ()))]
    return with_shared([*map(TableCase.model_validate, fields["tests"])], shared)


def compile_pattern(fields: dict[str, Any]) -> Pattern:
    return Pattern(fields["id"], fields["pattern"], fields["replacement"])
