"""Each workspace's policy, compiled and held in memory."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.db.database import Database, in_parts
from pdp.db.tables import Query, policy_history, policy_objects, policy_versions
from pdp.engine import Entity, EntityKey, Outcome, Policy, Rule, parse_condition
from pdp.formats.strict_json import load_stored
from pdp.policies import store
from pdp.policies.store import Head

Difference = Sequence[Sequence[Any]]
"""Rows of kind, key and body, in the order written. A null body is a deletion."""

_SMALL_DIFFERENCE = 20


@dataclass(frozen=True)
class Snapshot:
    head: Head = field(default_factory=Head)
    policy: Policy = field(default_factory=Policy)
    patterns: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The redaction patterns that are enabled, by id."""

    def changed(self, head: Head, difference: Difference) -> "Snapshot":
        rules: dict[str, Rule | None] = {}
        entities: dict[EntityKey, Entity | None] = {}
        providers: dict[str, str | None] = {}
        patterns = dict(self.patterns)
        for kind, key, body in difference:
            fields = None if body is None else load_stored(body)
            if kind == "rule":
                rules[key] = _rule(fields) if fields and fields["enabled"] else None
            elif kind == "entity":
                entities[tuple(load_stored(key))] = fields and _entity(fields)
            elif kind == "provider":
                providers[key] = fields and fields["pluginId"]
            elif kind == "pattern" and fields and fields["enabled"]:
                patterns[key] = fields
            elif kind == "pattern":
                patterns.pop(key, None)
        policy = self.policy.changed(rules=rules, entities=entities, providers=providers)
        return Snapshot(head, policy, patterns)


def _rule(fields: dict[str, Any]) -> Rule:
    return Rule(
        id=fields["id"],
        action=Outcome(fields["action"]),
        condition=parse_condition(fields["condition"]),
        priority=fields["priority"],
        plugin_id=fields["pluginId"],
        reason=fields["reason"],
        obligations=fields["obligations"],
    )


def _entity(fields: dict[str, Any]) -> Entity:
    parent = fields["parent"] and (fields["parent"]["type"], fields["parent"]["id"])
    return Entity(fields["type"], fields["id"], fields["attributes"], parent)


class Snapshots:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest: dict[str, Snapshot] = {}
        self._loading: dict[str, asyncio.Task[Snapshot]] = {}
        self._next_load: dict[str, asyncio.Task[Snapshot]] = {}

    def latest(self, workspace: str) -> Snapshot | None:
        """What we hold, which may be out of date: the commit that uses it must check."""
        return self._latest.get(workspace)

    async def current(self, workspace: str) -> Snapshot:
        """A snapshot that has every change acknowledged before this call.

        A load that is already running may have read too early, so callers share the next one.
        """
        load = self._next_load.get(workspace)
        if load is None:
            load = self._next_load[workspace] = asyncio.create_task(self._load_in_turn(workspace))
        return await asyncio.shield(load)

    async def _load_in_turn(self, workspace: str) -> Snapshot:
        try:
            if workspace in self._loading:
                # Its failure is ours too: a second wait would double the time to a 503.
                await self._loading[workspace]
        finally:
            this = self._next_load.pop(workspace)
        self._loading[workspace] = this
        try:
            self._latest[workspace] = await self._load(workspace)
            return self._latest[workspace]
        finally:
            del self._loading[workspace]

    async def _load(self, workspace: str) -> Snapshot:
        known = self._latest.get(workspace) or Snapshot()
        async with self._database.transaction(workspace, snapshot=True, urgent=True) as connection:
            head = await store.read_head(connection, workspace)
            if head == known.head:
                return known
            if await _is_in_history(connection, workspace, known.head):
                query = _written_since(workspace, known.head.version)
            else:
                known, query = Snapshot(), _everything(workspace)
            difference = [row async for row in in_parts(connection, query)]
        if len(difference) <= _SMALL_DIFFERENCE:
            return known.changed(head, difference)
        return await asyncio.to_thread(known.changed, head, difference)


async def _is_in_history(connection: AsyncConnection, workspace: str, head: Head) -> bool:
    """False on a first load, and after the database was restored to an earlier state."""
    versions = policy_versions.c
    query = select(versions.token).where(
        versions.workspace == workspace, versions.version == head.version
    )
    return bool(await connection.scalar(query) == head.token)


def _written_since(workspace: str, version: int) -> Query:
    past = policy_history.c
    query = select(past.kind, past.key, past.body)
    return query.where(past.workspace == workspace, past.version > version).order_by(past.version)


def _everything(workspace: str) -> Query:
    now = policy_objects.c
    return select(now.kind, now.key, now.body).where(now.workspace == workspace)
