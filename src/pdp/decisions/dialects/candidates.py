"""The ids that an AuthZEN search tries: the stored entities, and whatever relationships name.

Relationships may name millions. But where no rule can permit an id that is neither stored nor
related to the other party, a walk from that party finds the few that are worth trying.
"""

import asyncio
import time
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from heapq import merge
from itertools import groupby, islice
from typing import Literal

from pdp.db.database import Database
from pdp.engine import Outcome, Policy, Request, canonical_type
from pdp.engine.conditions.state import EvaluationState, OutOfSteps
from pdp.engine.conditions.tree import Path
from pdp.engine.plans.formulas import Formula, Inexpressible
from pdp.engine.plans.knowledge import Knowledge, Standing
from pdp.engine.plans.memo import Memo
from pdp.engine.plans.partial import RuleEvaluator
from pdp.engine.plans.planner import NO_ID, resource_names, rules_in_reach
from pdp.engine.relations.model import EVERYONE, Object, Question
from pdp.engine.relations.types import TypedRelation
from pdp.engine.request_data import build_data
from pdp.relationships import store, walks
from pdp.relationships.lookups import Lookups

Side = Literal["subject", "resource"]

_MAX_WALK = 100_000
_MAX_STEPS = 1_000_000
_ACTOR_ID: Path = ("actor", "actor_id")


def party_of(request: Request, side: Side) -> Object:
    if side == "subject":
        return canonical_type(request.actor["actor_type"]), request.actor["actor_id"]
    return canonical_type(request.resource["type"]), request.resource["id"]


async def is_known(
    database: Database, workspace: str, policy: Policy, request: Request, side: Side
) -> bool:
    """Whether the party is stored, is described in the request, or is named by a relationship."""
    party, sent = party_of(request, side), request.actor if side == "subject" else request.resource
    if party in policy.entities or sent.get("attributes") or sent.get("roles"):
        return True
    if not policy.relation_types.by_type:
        return False
    async with database.transaction(workspace) as connection:
        return await store.names(connection, workspace, party)


class _Stranger(Lookups):
    """Answers `related` for a sought id that has no relation at all, and notes what was asked."""

    def __init__(self, policy: Policy, request: Request, side: Side) -> None:
        super().__init__(policy.relation_types, party_of(request, "subject"), 0)
        self._side = side
        self.questions: dict[Question, None] = {}
        self.targets: set[TypedRelation] = set()

    def holds(self, relation: str, kind: str, name: str) -> Formula:
        if self._side == "resource":
            return super().holds(relation, kind, name)
        if self._types.may_hold(canonical_type(kind), name, relation):
            self.questions[Question(canonical_type(kind), name, relation, *self._actor)] = None
        return False

    def ids(self, relation: str, kind: str, is_own: bool) -> frozenset[str] | Formula:
        if not is_own or self._side == "subject":
            return Inexpressible("related", "no walk leads to the sought id", None, False)
        self.targets.add((canonical_type(kind), relation))
        return frozenset()


@dataclass
class Candidates:
    """The ids of one type, in order."""

    database: Database
    workspace: str
    kind: str
    listed: Sequence[str]
    scans_relationships: bool = False
    """Whether every id in the table counts too."""

    @classmethod
    async def of(
        cls, database: Database, workspace: str, policy: Policy, request: Request, side: Side
    ) -> "Candidates":
        kind = party_of(request, side)[0]
        stored = await asyncio.to_thread(policy.entity_ids, kind)
        if not policy.relation_types.by_type:
            return cls(database, workspace, kind, stored)
        related = await _related_ids(database, workspace, policy, request, side)
        listed = await asyncio.to_thread(sorted, {*stored, *related}) if related else stored
        return cls(database, workspace, kind, listed, related is None)

    async def after(self, name: str, count: int) -> Sequence[str]:
        start = bisect_right(self.listed, name)
        listed = self.listed[start : start + count]
        if not self.scans_relationships:
            return listed
        async with self.database.transaction(self.workspace) as connection:
            named = await store.ids_after(connection, self.workspace, self.kind, name, count)
        return [name for name, _ in islice(groupby(merge(listed, named)), count)]


async def _related_ids(
    database: Database, workspace: str, policy: Policy, request: Request, side: Side
) -> set[str] | None:
    """The only ids, beside the stored ones, that can be permitted. None if any may be."""
    stranger, types = _Stranger(policy, request, side), policy.relation_types
    if await stranger.complete(
        database, workspace, lambda: _may_permit(policy, request, side, stranger)
    ):
        return None
    kind, found = party_of(request, side)[0], set[str]()
    if any(target[0] != kind for target in stranger.targets):
        return None  # A rule takes the sought id for that of another type.
    async with database.transaction(workspace) as connection:
        done = []
        if stranger.targets:
            actor, targets = party_of(request, "subject"), stranger.targets
            done.append(
                await walks.from_actor(connection, workspace, types, actor, targets, _MAX_WALK)
            )
        for question in stranger.questions:
            walk = await walks.from_resource(
                connection, workspace, types, question, _MAX_WALK, to_any_actor=True
            )
            done.append(walk)
    for walk in done:
        parties = (link[3:5] if side == "subject" else link[:2] for link in walk.relationships)
        found.update(name for other, name in parties if other == kind)
    return None if EVERYONE in found or not all(walk.is_complete for walk in done) else found


def _may_permit(policy: Policy, request: Request, side: Side, stranger: _Stranger) -> bool:
    """Whether some rule may permit an id that is not stored, and has no relation."""
    if side == "resource":
        request = replace(request, resource=request.resource | {"id": NO_ID})
        names = resource_names(request)
    else:
        request = replace(request, actor=request.actor | {"actor_id": NO_ID})
        is_agent = party_of(request, side)[0] == "agent"
        names = dict.fromkeys([_ACTOR_ID, *([("agent",)] if is_agent else [])], _ACTOR_ID)
    data = build_data(policy, request, time.time())
    # A guard adds the capability, so it is not known here.
    state, memo = EvaluationState(_MAX_STEPS), Memo.of(policy)
    knowledge = Knowledge(data, state, memo, names, (), (("capability",),))
    rules = rules_in_reach(policy, data, lambda path: knowledge.standing(path) is Standing.KNOWN)
    try:
        permits = [
            RuleEvaluator(rule, knowledge, stranger).permits()
            for rule in rules
            if rule.action in (Outcome.ALLOW, Outcome.REDACT)
        ]
    except OutOfSteps:
        return True
    return any(formula is not False for formula in permits)
