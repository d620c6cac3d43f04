"""Where a person is still named after an erasure, and why."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import Text, cast, exists, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.events import EventType
from pdp.db import tables
from pdp.db.database import in_parts
from pdp.formats.strict_json import load_stored
from pdp.privacy.mentions import Person

_LISTED = 100
_POLICY = "Removing it could change decisions. An admin can change or delete it."
_HISTORY = "Past policy versions are kept, so that past decisions can be explained."
_PERMANENT = "A caller put the id in a column that is sealed for good."
_ARCHIVES = "Archive files are outside the database, and may name the person."
_ADMINS = "An admin wrote it, and can delete it."
_CONSENT = "It is another owner's withdrawal, or its owner is under a legal hold."
# What, the table, the column that tells its rows apart, the columns to read, and why it stays.
_PLACES = (
    ("policy_version", tables.policy_history, "version", ("key", "body"), _HISTORY),
    (
        "audit_log",
        tables.audit_log,
        "id",
        ("event_type", "action", "resource_type", "reason", "rule_id"),
        _PERMANENT,
    ),
    ("alert_rule", tables.alert_rules, "id", ("body",), _ADMINS),
    ("webhook", tables.webhooks, "id", ("url",), _ADMINS),
    ("legal_hold", tables.legal_holds, "id", ("reason",), _ADMINS),
    ("report", tables.audit_reports, "id", ("title", "content"), "A final report is frozen."),
    ("device", tables.devices, "id", ("name",), "It is another owner's."),
    ("consent", tables.consents, "id", ("target_agent", "metadata"), _CONSENT),
    ("proposal", tables.proposals, "id", ("body",), "Its reason or its change names the person."),
)


def entry(kind: str, reason: str, ids: Sequence[Any] = ()) -> dict[str, Any]:
    return {"kind": kind, "reason": reason, "count": len(ids), "ids": list(ids[:_LISTED])}


async def what_remains(
    connection: AsyncConnection, workspace: str, person: Person, spared: Sequence[str]
) -> list[dict[str, Any]]:
    objects, by_kind = tables.policy_objects.c, dict[str, list[str]]()
    query = select(objects.kind, objects.key, objects.body).where(
        objects.workspace == workspace, person.may_be_in(objects.body)
    )
    async for kind, key, body in in_parts(connection, query):
        if _names(person, body):
            by_kind.setdefault(kind, []).append(key)
    found = [entry(kind, _POLICY, keys) for kind, keys in by_kind.items()]

    for kind, table, key, names, reason in _PLACES:
        columns = [table.c[name] for name in names]
        query = select(cast(table.c[key], Text), *columns).where(
            table.c.workspace == workspace, person.may_be_in(*columns)
        )
        rows = in_parts(connection, query)
        if ids := {row[0] async for row in rows if any(_names(person, text) for text in row[1:])}:
            found.append(entry(kind, reason, sorted(ids)))
    if spared:
        found.append(
            entry("legal_hold", "It also names someone who is under a legal hold.", spared)
        )
    log = tables.audit_log.c
    archived = (log.event_type == EventType.RETENTION_APPLIED) & (log.action == "archive")
    if await connection.scalar(select(exists().where(log.workspace == workspace, archived))):
        found.append(entry("archive", _ARCHIVES))
    return found


def _names(person: Person, text: str | None) -> bool:
    with suppress(ValueError):
        if text and text[0] in "{[":
            return person.is_in({"args": load_stored(text)})
    return person.is_in(text)
