"""The decision engine: a pure function of a policy snapshot, a request and a time."""

from pdp.engine.decision import decide
from pdp.engine.model import (
    Charge,
    Decision,
    Effect,
    Entity,
    EntityKey,
    Limit,
    Need,
    Outcome,
    Refused,
    Request,
    Rule,
    canonical_type,
)
from pdp.engine.parse import parse_condition
from pdp.engine.patterns import compile_regex
from pdp.engine.policy import Policy
from pdp.engine.tree import Condition

__all__ = [
    "Charge",
    "Condition",
    "Decision",
    "Effect",
    "Entity",
    "EntityKey",
    "Limit",
    "Need",
    "Outcome",
    "Policy",
    "Refused",
    "Request",
    "Rule",
    "canonical_type",
    "compile_regex",
    "decide",
    "parse_condition",
]
