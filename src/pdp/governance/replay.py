"""Replays recorded decisions on the current policy and a candidate, and counts the differences.

A flip is a request that one of the two policies permits and the other denies.
"""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from pdp.audit.log.events import COLUMNS, EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import MAX_COUNTED_VALUES, EventQuery, EventRow, newest_timestamp, pages
from pdp.base.formats.strict_json import load_stored
from pdp.db.database import Database
from pdp.engine import Decision, Facts, Policy, Refused, Request, decide
from pdp.engine.analysis.decision_tables import refuse_beyond_limit
from pdp.engine.analysis.nodes import is_masked, verdict
from pdp.engine.conditions.reads import paths_read
from pdp.engine.conditions.tree import Node, operands_of
from pdp.engine.guards import actor_scope
from pdp.engine.matching import NO_MATCH, match_rules
from pdp.engine.relations.records import recorded_facts
from pdp.engine.request_data import build_data
from pdp.policies.store import Change

_EXAMPLES_EACH_WAY = 10
_MAX_KEYS = 10_000
_CHUNK_SIZE = 100
# The step limit when only the changed rules are matched. A request that exceeds it is decided with
# the whole policy instead.
_SHORTCUT_MAX_STEPS = 10_000
# Paths whose values come from the resource's id, or from the entity that is stored under it. If the
# id was masked in the log, these count as masked too.
_BY_RESOURCE_ID = ("tool", "owner_id", "resource.attributes", "resource.parent", "resource.stored")
_ID, _TIME, _ACTION = map(COLUMNS.index, ("id", "timestamp", "action"))
_EFFECT, _RULE = map(COLUMNS.index, ("decision", "rule_id"))
_ARGS, _CONTEXT, _DETAILS = map(COLUMNS.index, ("args", "context", "details"))


class Recorded(NamedTuple):
    request: Request
    masked: list[str]
    """The paths whose values were masked in the request."""
    details: dict[str, Any]

    def facts(self, policy: Policy) -> Facts:
        """The event's answers to `related`. Today's relationships are never read in their place."""
        if "relationships" not in self.details:
            return Facts(policy.relation_types)
        return recorded_facts(self.details, policy.relation_types)


def recorded_request(row: EventRow) -> Recorded | None:
    """Rebuilds a request from its event. None if its content was erased or never logged."""
    details = load_stored(row[_DETAILS]) if row[_DETAILS] else {}
    if "actor" not in details or "content_hash" in details:
        return None
    args = {} if row[_ARGS] == "{}" else load_stored(row[_ARGS])
    context = {} if row[_CONTEXT] == "{}" else load_stored(row[_CONTEXT])
    request = Request(details["actor"], row[_ACTION], details["resource"], args, context)
    if call := details.get("tool_call"):
        request.is_tool_call, request.plugin = True, call["plugin"]
        request.agent_version, request.category = call["agent_version"], call["category"]
    masked = details.get("masked", [])
    by_id = _BY_RESOURCE_ID if "resource.id" in masked else ()
    return Recorded(request, [*masked, *by_id], details)


def _depends_on_unknown_consent(row: EventRow, before: Decision, after: Decision) -> bool:
    """Whether it takes a consent that the event does not show to tell if this request flips.

    Replay does not read consents. Only a recorded permit by the same rule shows that the owner had
    agreed.
    """
    if before.effect == after.effect:
        return before.effect == "permit" and before.needs != after.needs
    if after.effect == "permit":
        return bool(after.needs)
    return bool(before.needs) and (row[_EFFECT], row[_RULE]) != ("permit", before.rule_id)


def _with_only(policy: Policy, rule_ids: set[str]) -> Policy:
    """A policy that has only these rules, and the plugin groups that they name."""
    rules = {key: policy.rules[key] for key in rule_ids if key in policy.rules}
    groups = {
        r.plugin_group: policy.group(r.plugin_group) for r in rules.values() if r.plugin_group
    }
    return Policy().changed(rules=rules, groups=groups)


@dataclass
class Replay:
    """One replay, with its running totals. `candidate` is `current` with `changes` applied."""

    current: Policy
    candidate: Policy
    changes: Sequence[Change]
    replayed: int = 0
    skipped: int = 0
    flips: Counter[str] = field(default_factory=Counter)
    by_rule: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    by_actor: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    examples: list[dict[str, Any]] = field(default_factory=list)
    _unmasked_tests: dict[tuple[str, ...], list[list[Node]]] = field(default_factory=dict)
    """A cache by masked paths: for each rule that reads one, the rule's tests that read none."""

    def __post_init__(self) -> None:
        # A shortcut: if only rules change, a request that matches no changed rule, in its old or
        # new form, cannot flip. These policies hold just the changed rules.
        self._changed_rules: list[Policy] | None = None
        policies, keys = (self.current, self.candidate), {change.key for change in self.changes}
        # The shortcut is unsafe with manifests, whose guard adds to the data that rules read, and
        # with `dependsOn`, through which a change affects other rules.
        is_simple = (
            all(change.kind == "rule" for change in self.changes) and not self.current.manifests
        )
        if is_simple and not any(rule.depends_on for p in policies for rule in p.rules.values()):
            self._changed_rules = [only for p in policies if (only := _with_only(p, keys)).rules]

    async def run(
        self, database: Database, workspace: str, wanted: EventFilter, is_busy: Callable[[], bool]
    ) -> AsyncGenerator[None, None]:
        """Replays the events that match `wanted`.

        Yields after each page of events, so that the caller can show progress or stop.
        """
        query = EventQuery(workspace, wanted).narrowed(event_type=EventType.POLICY_EVALUATED)
        async with database.transaction(workspace) as connection:
            through = await newest_timestamp(connection, workspace)
        async for rows in pages(database, query, through):
            for start in range(0, len(rows), _CHUNK_SIZE):
                began = time.perf_counter()
                for row in rows[start : start + _CHUNK_SIZE]:
                    self._replay_event(row)
                # While decisions are coming in, the replay takes only 1/20 of the worker's time.
                await asyncio.sleep(19 * (time.perf_counter() - began) if is_busy() else 0)
            yield

    def _replay_event(self, row: EventRow) -> None:
        """Replays one event, or counts it as skipped if the log holds too little to decide it."""
        recorded = recorded_request(row)
        now = datetime.fromisoformat(row[_TIME]).timestamp()
        if recorded is None or (recorded.masked and self._reads_masked(recorded, now)):
            self.skipped += 1
            return
        request = recorded.request
        if self._changed_rules is not None:
            data = build_data(self.current, request, now)
            if all(
                match_rules(policy, data, _SHORTCUT_MAX_STEPS, recorded.facts(self.current))
                == NO_MATCH
                for policy in self._changed_rules
            ):
                self.replayed += 1
                return
        old_facts, new_facts = recorded.facts(self.current), recorded.facts(self.candidate)
        before = decide(self.current, request, now, facts=old_facts)
        after = decide(self.candidate, request, now, facts=new_facts)
        refuse_beyond_limit(before)
        refuse_beyond_limit(after)
        if (
            old_facts.missing
            or new_facts.missing
            or ((before.needs or after.needs) and _depends_on_unknown_consent(row, before, after))
        ):
            self.skipped += 1
            return
        self.replayed += 1
        if before.effect != after.effect:
            self._count_flip(row, request, before, after)

    def _reads_masked(self, recorded: Recorded, now: float) -> bool:
        """Whether a rule reads a masked value, and its other tests do not already rule it out."""
        request = recorded.request
        key = tuple(sorted({path.partition("[")[0] for path in recorded.masked}))
        if key not in self._unmasked_tests:
            if len(self._unmasked_tests) > _MAX_KEYS:
                self._unmasked_tests.clear()
            self._unmasked_tests[key] = []
            for rule in (*self.current.rules.values(), *self.candidate.rules.values()):
                tests = operands_of(rule.condition.root, "and")
                known = [t for t in tests if not any(is_masked(p, key) for p in paths_read(t))]
                read = [path for part in rule.limit_expressions for path in paths_read(part.root)]
                if len(known) < len(tests) or any(is_masked(path, key) for path in read):
                    self._unmasked_tests[key].append(known)
        data = []
        for policy in (self.current, self.candidate):
            data.append(build_data(policy, request, now))
            with suppress(Refused):
                actor_scope.check(policy, request, data[-1])
        return any(
            all(verdict(t, d) != "false" for t in known)
            for known in self._unmasked_tests[key]
            for d in data
        )

    def _count_flip(
        self, row: EventRow, request: Request, before: Decision, after: Decision
    ) -> None:
        direction = "newlyPermitted" if after.effect == "permit" else "newlyDenied"
        actor_id = request.actor["actor_id"]
        self.flips[direction] += 1
        for counts, name in (
            (self.by_rule, after.rule_id or before.rule_id),
            (self.by_actor, actor_id),
        ):
            if name and (name in counts or len(counts) < _MAX_KEYS):
                counts[name][direction] += 1
        if self.flips[direction] <= _EXAMPLES_EACH_WAY:
            sides = {"before": before, "after": after}
            self.examples.append(
                {
                    "decisionId": row[_ID],
                    "timestamp": row[_TIME],
                    "actorId": actor_id,
                    "action": request.action,
                    "resource": {name: request.resource[name] for name in ("type", "id")},
                    **{
                        n: {"effect": d.effect, "reason": d.reason, "ruleId": d.rule_id}
                        for n, d in sides.items()
                    },
                }
            )

    def counts(self) -> dict[str, Any]:
        return {
            "replayed": self.replayed,
            "skipped": self.skipped,
            "newlyPermitted": self.flips["newlyPermitted"],
            "newlyDenied": self.flips["newlyDenied"],
        }

    def report(self, *, with_people: bool = True) -> dict[str, Any]:
        def top(counts: dict[str, Counter[str]]) -> dict[str, Counter[str]]:
            return dict(
                sorted(counts.items(), key=lambda item: -item[1].total())[:MAX_COUNTED_VALUES]
            )

        people = {"byActor": top(self.by_actor), "examples": self.examples} if with_people else {}
        return {**self.counts(), "byRule": top(self.by_rule), **people}
