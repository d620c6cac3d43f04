"""Each workspace's policy, compiled and held in memory."""

import asyncio
import gc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from sqlalchemy import select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.strict_json import load_stored
from pdp.db.database import Database, stream_rows
from pdp.db.tables import Query, policy_history, policy_objects
from pdp.engine import Policy, Rule
from pdp.engine.analysis.decision_tables import TableCase
from pdp.engine.capabilities import Manifest
from pdp.engine.conditions.reads import related_calls
from pdp.engine.relations.types import parse_relations
from pdp.policies import definitions
from pdp.policies.compiler import compile_entity, compile_pattern, compile_rule, compile_table
from pdp.policies.definitions import Definitions
from pdp.policies.store import PolicyHead
from pdp.redaction.workers import Pattern

Difference = Sequence[Sequence[Any]]
"""Rows of (kind, key, body), in the order written. A null body is a deletion."""

_SMALL_DIFFERENCE = 20
_LARGE_DIFFERENCE = 5000
_MOST_USERS_LINTED = 20
_COMPILERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    definitions.KIND: lambda fields: fields,
    "entity": compile_entity,
    "relation_type": lambda fields: parse_relations(fields["relations"]),
    "provider": lambda fields: fields["pluginId"],
    "group": lambda fields: frozenset(fields["pluginIds"]),
    "manifest": lambda fields: Manifest(tuple(fields["permissions"]), fields["requires"]),
    "table": compile_table,
    "pattern": lambda fields: compile_pattern(fields) if fields["enabled"] else None,
}
# Reads the head and the first few changes since a known version. Decisions wait for this after each
# policy change, so the usual case takes one round trip.
_HEAD_AND_RECENT_CHANGES = text("""
    SELECT head.version, head.token::text, known.token::text AS known_token, kind, key, body
    FROM policy_heads head
    LEFT JOIN policy_versions known ON (known.workspace, known.version) = (:workspace, :version)
    LEFT JOIN (
        SELECT version, kind, key, body FROM policy_history
        WHERE workspace = :workspace AND version > :version ORDER BY version LIMIT :few
    ) past ON true
    WHERE head.workspace = :workspace ORDER BY past.version
""")


@dataclass(frozen=True)
class Snapshot:
    """One version of a workspace's policy, compiled. It is immutable."""

    head: PolicyHead = field(default_factory=PolicyHead)
    policy: Policy = field(default_factory=Policy)
    patterns: Mapping[str, Pattern] = field(default_factory=dict)
    """The redaction patterns that are enabled, by id."""
    tables: Mapping[str, Sequence[TableCase]] = field(default_factory=dict)
    definitions: Definitions = field(default_factory=Definitions)
    users: Mapping[str, str] = field(default_factory=dict)
    """The bodies of the rules that may use a definition, to compile again when it changes."""

    def changed(self, head: PolicyHead, difference: Difference) -> "Snapshot":
        written: dict[str, dict[str, Any]] = {kind: {} for kind in _COMPILERS}
        rules: dict[str, str | None] = {}
        for kind, key, body in difference:
            if kind == "rule":
                rules[key] = body
            elif kind in _COMPILERS:
                written[kind][key] = None if body is None else _COMPILERS[kind](load_stored(body))
        named = self.definitions.changed(written[definitions.KIND])
        rules = self._rules_using(named.affected_by(written[definitions.KIND])) | rules
        users = dict(self.users)
        for key, body in rules.items():
            if body and definitions.MARKER in body:
                users[key] = body
            else:
                users.pop(key, None)
        policy = self.policy.changed(
            rules={key: _compile_rule(body, named) for key, body in rules.items()},
            entities={tuple(load_stored(key)): e for key, e in written["entity"].items()},
            providers=written["provider"],
            groups=written["group"],
            manifests=written["manifest"],
            relation_types=written["relation_type"],
        )
        patterns = {key: p for key, p in {**self.patterns, **written["pattern"]}.items() if p}
        tables = {key: t for key, t in {**self.tables, **written["table"]}.items() if t}
        return Snapshot(head, policy, patterns, tables, named, users)

    def rules_to_lint_for(self, definition_ids: Iterable[str]) -> list[str]:
        """The first few of the rules that use these definitions, directly or not."""
        using = self._rules_using(self.definitions.affected_by(definition_ids))
        return sorted(using)[:_MOST_USERS_LINTED]

    def rules_to_lint_for_relations(self) -> list[str]:
        """The first few of the rules that ask `related`."""
        rules = self.policy.rules.values()
        asking = (rule.id for rule in rules if related_calls(rule.condition.root))
        return [*islice(asking, _MOST_USERS_LINTED)]

    def _rules_using(self, names: set[str]) -> dict[str, str | None]:
        rules = self.policy.rules
        return {
            key: body
            for key, body in (self.users.items() if names else ())
            if key in rules and rules[key].condition.definitions & names
        }


def _compile_rule(body: str | None, named: Definitions) -> Rule | None:
    return None if body is None else compile_rule(load_stored(body), named)


class Snapshots:
    """The cache of each workspace's newest snapshot, which it updates from the policy's history."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest: dict[str, Snapshot] = {}
        self._loading: dict[str, asyncio.Task[Snapshot]] = {}
        self._next_load: dict[str, asyncio.Task[Snapshot]] = {}

    def latest(self, workspace: str) -> Snapshot | None:
        """The cached snapshot. It may be out of date, so a commit must check its token."""
        return self._latest.get(workspace)

    async def current(self, workspace: str) -> Snapshot:
        """A snapshot that has every change acknowledged before this call.

        A load that is already running may have read before such a change. So callers do not join
        it, and share the next load instead.
        """
        load = self._next_load.get(workspace)
        if load is None:
            load = self._next_load[workspace] = asyncio.create_task(self._load_in_turn(workspace))
        return await asyncio.shield(load)

    async def _load_in_turn(self, workspace: str) -> Snapshot:
        try:
            if workspace in self._loading:
                # If the running load fails, this one fails with it. Trying again would double the
                # time until the caller gets its 503.
                await self._loading[workspace]
        finally:
            task = self._next_load.pop(workspace)
        self._loading[workspace] = task
        try:
            self._latest[workspace] = await self._load(workspace)
            return self._latest[workspace]
        finally:
            del self._loading[workspace]

    async def _load(self, workspace: str) -> Snapshot:
        async with self._database.transaction(workspace, snapshot=True, urgent=True) as connection:
            found = await read(connection, workspace, self._latest.get(workspace))
        snapshot = await compiled(*found)
        if len(found[2]) > _LARGE_DIFFERENCE:
            # A full garbage collection would walk the whole snapshot, and stall decisions
            # meanwhile. The snapshot has no cycles, so reference counting still frees it once it is
            # replaced.
            gc.freeze()
        return snapshot


async def read(
    connection: AsyncConnection, workspace: str, known: Snapshot | None
) -> tuple[Snapshot, PolicyHead, Difference]:
    """Returns a base snapshot, the stored head, and the rows that bring the base up to date."""
    known = known or Snapshot()
    parameters = {
        "workspace": workspace,
        "version": known.head.version,
        "few": _SMALL_DIFFERENCE + 1,
    }
    rows = (await connection.execute(_HEAD_AND_RECENT_CHANGES, parameters)).all()
    head = PolicyHead(rows[0].version, rows[0].token) if rows else PolicyHead()
    if head == known.head:
        return known, head, ()
    # Read everything if the known token is not in the history. That happens on a first load, and
    # after the database is restored to an earlier state.
    if not rows or rows[0].known_token != known.head.token:
        known, query = Snapshot(), _everything(workspace)
    elif len(rows) <= _SMALL_DIFFERENCE:
        return known, head, [(row.kind, row.key, row.body) for row in rows]
    else:
        query = _written_since(workspace, known.head.version)
    return known, head, [row async for row in stream_rows(connection, query)]


async def compiled(known: Snapshot, head: PolicyHead, difference: Difference) -> Snapshot:
    """Applies `difference` to `known`. One that may reach many rules is compiled in a thread."""
    if len(difference) > _SMALL_DIFFERENCE or any(row[0] == definitions.KIND for row in difference):
        return await asyncio.to_thread(known.changed, head, difference)
    return known.changed(head, difference) if difference or head != known.head else known


async def relation_rules(connection: AsyncConnection, workspace: str) -> Policy:
    """The part of the stored policy that can ask `related`, for a caller that has no snapshot."""
    row = policy_objects.c
    may_ask = row.body.contains('{"related":') | row.body.contains(definitions.MARKER)
    is_wanted = row.kind.in_(("relation_type", definitions.KIND)) | ((row.kind == "rule") & may_ask)
    rows = [
        found async for found in stream_rows(connection, _everything(workspace).where(is_wanted))
    ]
    return (await compiled(Snapshot(), PolicyHead(), rows)).policy


def _written_since(workspace: str, version: int) -> Query:
    past = policy_history.c
    query = select(past.kind, past.key, past.body)
    return query.where(past.workspace == workspace, past.version > version).order_by(past.version)


def _everything(workspace: str) -> Query:
    row = policy_objects.c
    return select(row.kind, row.key, row.body).where(row.workspace == workspace)
