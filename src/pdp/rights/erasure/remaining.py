"""Lists where a person is still named after an erasure, and why."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, Text, cast, exists, func, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.base.formats.strict_json import load_stored
from pdp.db import tables
from pdp.db.database import stream_rows
from pdp.engine.relations.model import Relationship
from pdp.relationships import store as relationship_store
from pdp.rights.mentions import Person, key_digest

_MAX_LISTED_IDS = 100
_POLICY = "Removing it could change decisions. An admin can change or delete it."
_HISTORY = "Past policy versions are kept, so that past decisions can be explained."
_PERMANENT = "A caller put the id in a column that is sealed for good."
_ARCHIVES = "Archive files are outside the database, and may name the person."
_WRITTEN_BY_ADMIN = "An admin wrote it, and can delete it."
_OTHER_OWNER = "It belongs to another owner, or to another spelling of this id."
_BUDGET = "A budget that is partly spent stays until its month ends."
_RETRY = "It lets another caller retry safely, and lapses within a day."
_COUNTER = "It holds a digest of the id, and counts towards a rate limit until its window passes."


class KeptReason(StrEnum):
    """Why an event, an approval request or a relationship stays."""

    ACCOUNTABILITY = "accountability"
    MENTION = "mention"
    LEGAL_HOLD = "legal_hold"
    RESTRICTION = "restriction"


_REASONS = {
    KeptReason.ACCOUNTABILITY: (
        "It records what you did. Only an admin who is someone else can erase it."
    ),
    KeptReason.MENTION: "It is someone else's record, which may mention the person.",
    KeptReason.LEGAL_HOLD: "It also names someone who is under a legal hold.",
    KeptReason.RESTRICTION: (
        "A rule restricts access by it, so removing it could widen access. "
        "A relationship_manager can delete it."
    ),
}
Spared = dict[str, KeptReason]
"""The reason why each event or approval request was kept, by its id."""

# The places to search. Each has the `kind` to report, the table, the column that identifies a row,
# the columns to search, and the reason why a match is kept.
_PLACES = (
    ("policy_version", tables.policy_history, "version", ("key", "body"), _HISTORY),
    ("policy_version", tables.policy_versions, "version", ("provenance",), _HISTORY),
    (
        "audit_log",
        tables.audit_log,
        "id",
        ("event_type", "action", "resource_type", "reason", "rule_id"),
        _PERMANENT,
    ),
    ("alert_rule", tables.alert_rules, "id", ("body",), _WRITTEN_BY_ADMIN),
    ("webhook", tables.webhooks, "id", ("url",), _WRITTEN_BY_ADMIN),
    ("legal_hold", tables.legal_holds, "id", ("reason",), _WRITTEN_BY_ADMIN),
    ("report", tables.audit_reports, "id", ("title", "content"), "A final report is frozen."),
    ("device", tables.devices, "id", ("owner_id", "name"), _OTHER_OWNER),
    ("consent", tables.consents, "id", ("owner_id", "target_agent", "metadata"), _OTHER_OWNER),
    ("credential", tables.vault, "owner_id", ("owner_id", "name"), _OTHER_OWNER),
    ("ai_provider", tables.ai_providers, "owner_id", ("owner_id",), _OTHER_OWNER),
    ("budget", tables.ai_settings, "owner_id", ("owner_id",), _BUDGET),
    ("budget", tables.ai_spending, "owner_id", ("owner_id",), _BUDGET),
    ("proposal", tables.proposals, "id", ("body",), "It is the record of a change of policy."),
    ("delivery", tables.outbox, "id", ("payload",), "It goes once its webhook has received it."),
    ("kept_answer", tables.kept_answers, "actor_id", ("actor_id", "answer"), _RETRY),
)


def entry(kind: str, reason: str, ids: Sequence[Any] = ()) -> dict[str, Any]:
    return {"kind": kind, "reason": reason, "count": len(ids), "ids": list(ids[:_MAX_LISTED_IDS])}


async def what_remains(
    connection: AsyncConnection, workspace: str, person: Person, spared: Spared
) -> list[dict[str, Any]]:
    """The `kept` list of an erasure's answer: one entry for each place that names the person."""
    objects, by_kind = tables.policy_objects.c, dict[str, list[str]]()
    query = select(objects.kind, objects.key, objects.body).where(
        objects.workspace == workspace, person.may_be_in(objects.body)
    )
    async for kind, key, body in stream_rows(connection, query):
        if _mentions(person, body):
            by_kind.setdefault(kind, []).append(key)
    found = [entry(kind, _POLICY, keys) for kind, keys in by_kind.items()]

    by_place: dict[tuple[str, str], set[str]] = {}
    for kind, table, key, names, reason in _PLACES:
        columns = [table.c[name] for name in names]
        query = select(cast(table.c[key], Text), *columns).where(
            table.c.workspace == workspace, person.may_be_in(*columns)
        )
        rows = stream_rows(connection, query)
        if ids := {
            row[0] async for row in rows if any(_mentions(person, text) for text in row[1:])
        }:
            by_place.setdefault((kind, reason), set()).update(ids)
    found += [entry(*place, sorted(ids)) for place, ids in by_place.items()]
    for why, reason in _REASONS.items():
        if spared_ids := [record_id for record_id, cause in spared.items() if cause is why]:
            found.append(entry(why, reason, spared_ids))
    usage = tables.limit_usage.c
    counters = select(func.encode(usage.counter, "hex")).distinct()
    counters = counters.where(usage.workspace == workspace, is_counter_of(person))
    if counter_ids := list(await connection.scalars(counters)):
        found.append(entry("counter", _COUNTER, counter_ids))
    log = tables.audit_log.c
    archived = (log.event_type == EventType.RETENTION_APPLIED) & (log.action == "archive")
    if await connection.scalar(select(exists().where(log.workspace == workspace, archived))):
        found.append(entry("archive", _ARCHIVES))
    return found


async def relationships(
    connection: AsyncConnection,
    workspace: str,
    person: Person,
    kept: Mapping[Relationship, KeptReason],
) -> list[dict[str, Any]]:
    """The `kept` entries for the person's relationships, and for others that may mention them."""
    row = tables.relationships.c
    naming = person.may_be_in(row.resource_id, row.subject_id)
    found = (
        stored.key for stored in await relationship_store.matching(connection, workspace, naming)
    )
    mentions = {key: KeptReason.MENTION for key in found if person.is_in(key.as_json())}
    by_reason: dict[KeptReason, list[Any]] = {}
    for key, why in {**mentions, **kept}.items():
        by_reason.setdefault(why, []).append(key.as_json())
    return [entry("relationship", _REASONS[why], ids) for why, ids in by_reason.items()]


def is_counter_of(person: Person) -> ColumnElement[bool]:
    """SQL that matches the rows of `limit_usage` whose key has the person's id."""
    digests = tables.limit_usage.c.key_digests
    return func.pg_catalog.position(digests, key_digest(person.id)) > 0


def _mentions(person: Person, text: str | None) -> bool:
    with suppress(ValueError):
        if text and text[0] in "{[":
            return person.is_in({"args": load_stored(text)})
    return person.is_in(text)
