"""`related`: whether the actor has a relation to a resource. `state.facts` knows the answer."""

from typing import Any

from pdp.engine.conditions.operators.patterns import are_present_strings
from pdp.engine.conditions.state import EvaluationState

_STEPS = 20
_NEEDS_STRINGS = "related needs strings; convert a number with string(), or with cat"


def related(state: EvaluationState, relation: Any, *other: Any, is_computed: bool = False) -> bool:
    """`other` is a type and an id. Without it, the resource is the request's."""
    if not are_present_strings(state, _NEEDS_STRINGS, relation, *other):
        return False
    state.spend(_STEPS)
    # The lint evaluates tests on parts of a request, which may lack the actor and the resource.
    resource = state.request.get("resource") or {}
    kind, name = other or (resource.get("type"), resource.get("id"))
    return state.facts.holds(state.request.get("actor"), relation, kind, name, is_computed)
