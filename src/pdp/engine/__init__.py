"""The decision engine: a pure function of a policy snapshot, a request and a time."""

from pdp.engine.conditions.operators.patterns import compile_regex
from pdp.engine.conditions.parser import parse_condition, parse_definition
from pdp.engine.conditions.tree import Condition
from pdp.engine.decision import decide
from pdp.engine.model import (
    Charge,
    ConsentNeed,
    Decision,
    Effect,
    Entity,
    EntityKey,
    Limit,
    Outcome,
    Refused,
    Request,
    Rule,
    canonical_type,
)
from pdp.engine.policy import Policy
from pdp.engine.relations.facts import Facts

__all__ = [
    "Charge",
    "Condition",
    "ConsentNeed",
    "Decision",
    "Effect",
    "Entity",
    "EntityKey",
    "Facts",
    "Limit",
    "Outcome",
    "Policy",
    "Refused",
    "Request",
    "Rule",
    "canonical_type",
    "compile_regex",
    "decide",
    "parse_condition",
    "parse_definition",
]
