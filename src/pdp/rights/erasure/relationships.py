"""Erases a person's relationships, except those that restrict someone.

Erasing `banned` would lift a ban. Like a live rate-limit counter, such a relationship stays, and
the erasure's answer lists it.
"""

import asyncio
from collections.abc import Iterator

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.engine import Outcome, Policy, Rule, canonical_type
from pdp.engine.conditions.tree import (
    Call,
    If,
    Junction,
    Literal,
    Loop,
    Node,
    Not,
    children,
    is_related,
)
from pdp.engine.relations.graph import Holdings
from pdp.engine.relations.model import Object, Relationship
from pdp.engine.relations.types import RelationTypes, TypedRelation
from pdp.policies import snapshots
from pdp.relationships import store, walks
from pdp.rights import access
from pdp.rights.erasure.model import ErasureOrder
from pdp.rights.erasure.remaining import KeptReason

_MAX_WALK = 100_000
_SIGNS = {sign: "!" not in sign for sign in ("==", "===", "cel.==", "!=", "!==", "cel.!=")}


async def erase(connection: AsyncConnection, order: ErasureOrder) -> None:
    workspace = order.owner.workspace
    await store.lock(connection, workspace)
    found = await access.relationships_of(connection, workspace, order.ownership, not order.is_own)
    keys = [stored.key for stored in found]
    restricting = await _restricting(connection, order, keys) if keys else set()
    deleted = []
    for key in keys:
        if order.is_held(key.as_json()):
            order.kept_relationships[key] = KeptReason.LEGAL_HOLD
        elif key in restricting:
            order.kept_relationships[key] = KeptReason.RESTRICTION
        else:
            deleted.append(key)
    await store.delete(connection, workspace, deleted)
    order.erased["relationships"] += len(deleted)


async def _restricting(
    connection: AsyncConnection, order: ErasureOrder, keys: list[Relationship]
) -> set[Relationship]:
    """Those of the person's relationships whose removal could widen someone's access."""
    workspace = order.owner.workspace
    policy = await snapshots.relation_rules(connection, workspace)
    types, targets = policy.relation_types, await asyncio.to_thread(_restricting_relations, policy)
    if not targets:
        return set()
    # What the person holds is found by a walk. What others hold through the person is not, so any
    # relationship that could carry a restriction to them stays.
    steps = await walks.steps_to(connection, workspace, types, targets)
    carriers = {(step.resource_type, step.stored) for step in steps}
    own = {key for key in keys if order.is_the_person(key[3:5]) and not key.subject_relation}
    found = {key for key in keys if key not in own and key[:3:2] in carriers}
    # The post that Ann wrote passes on her own block list, if she has one, by `from`.
    followed = {(step.resource_type, step.stored, step.subject_type) for step in steps if step.held}
    sources = {key[:2] for key in found}
    found |= {key for key in own if (key[0], *key[2:4]) in followed and key[3:5] in sources}
    for actor in {key[3:5] for key in own}:
        walk = await walks.from_actor(connection, workspace, types, actor, targets, _MAX_WALK)
        if not walk.is_complete:
            return set(keys)
        found |= await asyncio.to_thread(
            _behind, types, walk.relationships, actor, targets, set(keys)
        )
    return found


def _behind(
    types: RelationTypes,
    walked: list[Relationship],
    actor: Object,
    targets: set[TypedRelation],
    keys: set[Relationship],
) -> set[Relationship]:
    """Those of `keys` that give the actor a target, by any way, since the first may expire."""
    found: set[Relationship] = set()
    while new := keys.intersection(Holdings(types, set(walked) - found, actor).behind(targets)):
        found |= new
    return found


def _restricting_relations(policy: Policy) -> set[TypedRelation]:
    types = policy.relation_types
    calls = [
        c for rule in policy.rules.values() for c in _calls(rule.condition.root, _grants(rule))
    ]
    return {
        (kind, relation)
        for call in calls
        for kind, relations in types.by_type.items()
        for relation in relations
        if _may_be(call.operands[:1], relation) and _may_be(call.operands[1:2], kind)
    }


def _grants(rule: Rule) -> bool | None:
    """Whether a match of the rule is good for the actor. None if the later rules decide that."""
    if rule.action is Outcome.ALLOW and not (
        rule.limit or rule.requires_consent or rule.obligations
    ):
        return True
    return False if rule.action is Outcome.BLOCK else None


def _calls(node: Node, helps: bool | None) -> Iterator[Call]:
    """The `related` calls that the actor may be better off without. `helps`: a true node does."""
    if is_related(node) and not helps:
        yield node
    for place, child in enumerate(children(node)):
        agrees = _agrees(node, place)
        yield from _calls(child, None if helps is None or agrees is None else helps == agrees)


def _agrees(node: Node, place: int) -> bool | None:
    """Whether a true operand at this place tends to make the node true. None if it may not."""
    match node:
        case Junction() | Loop("some" | "all") | Call("cel.truth"):
            return True
        case Not() | Loop("none"):
            return False
        case If(branches):
            return True if place % 2 or place == 2 * len(branches) else None
        case Call(sign, (_, Literal(bool(value))) | (Literal(bool(value)), _)) if sign in _SIGNS:
            return value == _SIGNS[sign]
    return None


def _may_be(operand: tuple[Node, ...], name: str) -> bool:
    if not operand or not isinstance(operand[0], Literal):
        return True
    return name in (operand[0].value, canonical_type(operand[0].value))
