"""Works out for which resources of a type a request would be a plain permit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pdp.engine.conditions.state import EvaluationState
from pdp.engine.conditions.tree import Path
from pdp.engine.guards import GUARDS, actor_scope
from pdp.engine.index import partial_candidates
from pdp.engine.model import Refused, Request, Rule, canonical_type
from pdp.engine.plans import guards
from pdp.engine.plans.entities import ATTRIBUTES, Sorter, is_same_for_all
from pdp.engine.plans.formulas import Formula, all_of, among, any_of, one_of
from pdp.engine.plans.knowledge import Knowledge
from pdp.engine.plans.memo import Memo
from pdp.engine.plans.stretches import plain_permits
from pdp.engine.plans.tests import Relations
from pdp.engine.policy import Policy
from pdp.engine.request_data import build_data

NO_ID = "\0"
"""The id in a plan's request. No entity and no relationship can have it."""
RESOURCE_ID: Path = ("resource", "id")
_ID = {"var": "resource.id"}


def rules_in_reach(
    policy: Policy, data: dict[str, Any], is_known: Callable[[Path], bool]
) -> list[Rule]:
    """The rules that may match a request with no plugin, in running order."""
    return [
        rule
        for rule in partial_candidates(policy.index, data, is_known)
        if not (rule.plugin_id or rule.plugin_group) and policy.is_in_force(rule.id)
    ]


def resource_names(request: Request) -> dict[Path, Path]:
    is_tool = request.resource["type"] == "tool"
    return dict.fromkeys([RESOURCE_ID, *([("tool",)] if is_tool else [])], RESOURCE_ID)


@dataclass
class Planner:
    """Plans one request, whose resource has the id `NO_ID`. It raises `OutOfSteps` past `steps`."""

    policy: Policy
    request: Request
    now: float
    relations: Relations
    steps: int
    vouched: Callable[[Request], Request] | None = None
    """For a caller whose claims are not believed: returns a request as it would be decided."""

    def formula(self) -> Formula:
        self._state, self._memo = EvaluationState(self.steps), Memo.of(self.policy)
        data = build_data(self.policy, self.request, self.now)
        self._rules = rules_in_reach(self.policy, data, is_same_for_all)
        unstored = self._for_id(NO_ID)
        others: dict[Formula, list[str]] = {}
        for names in self._groups:
            ids = frozenset(names)
            if (own := among(self._for_id(names[0]), ids)) != among(unstored, ids):
                others.setdefault(own, []).extend(names)
        apart = [name for own, names in others.items() if own is not True for name in names]
        cases = [all_of((one_of(_ID, names), own)) for own, names in others.items()]
        return any_of((all_of((one_of(_ID, apart, is_negated=True), unstored)), *cases))

    @cached_property
    def _groups(self) -> list[list[str]]:
        """The ids that the policy knows something of, in groups that are planned alike."""
        special = actor_scope.ids_that_matter(self.request)
        kind = canonical_type(self.request.resource["type"])
        stored = [name for name in self.policy.entity_ids(kind) if name not in special]
        sorter = Sorter(self.policy, self.request, self._knowledge_for, bool(special))
        return [*([name] for name in special), *(stored and sorter.groups(stored, self._rules))]

    def _request_for(self, name: str) -> Request:
        return replace(self.request, resource=self.request.resource | {"id": name})

    def _for_id(self, name: str) -> Formula:
        """The formula for resources that are stored like this one. Their id stays unknown."""
        request = self._request_for(name)
        let_through = guards.let_through(lambda sample: self._passes_guards(request, sample))
        if let_through is False:
            return False
        knowledge = self._knowledge_for(name)
        permits = plain_permits(self._rules, self.request, knowledge, self.relations)
        return all_of((let_through, permits))

    def _knowledge_for(self, name: str) -> Knowledge:
        data = build_data(self.policy, self._request_for(name), self.now)
        knowledge = Knowledge(data, self._state, self._memo, resource_names(self.request))
        if self.vouched:
            # Only the attributes that guards read get through, and only with some values.
            claimed = (
                key for key in guards.ATTRIBUTES if key not in data["resource"]["attributes"]
            )
            knowledge.unnameable = tuple((*ATTRIBUTES, key) for key in claimed)
        else:
            knowledge.open_objects = (ATTRIBUTES,)
        return knowledge

    def _passes_guards(self, request: Request, sample: dict[str, Any]) -> bool:
        attributes = sample | (request.resource.get("attributes") or {})
        request = replace(request, resource=request.resource | {"attributes": attributes})
        request = self.vouched(request) if self.vouched else request
        data = build_data(self.policy, request, self.now)
        try:
            return not any(check(self.policy, request, data) for check in GUARDS.values())
        except Refused:
            return False
