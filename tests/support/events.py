"""Many events, or events of a chosen time, written by the product's own statement."""

from contextlib import suppress

import asyncpg

from pdp.audit.log.events import EventType, new_event
from pdp.audit.log.store import RECORD_SQL, EventGroup, record_arguments
from tests.support.postgres import sql


def decision_event(**fields):
    usual = {
        "actor_type": "human",
        "actor_id": "user:7",
        "action": "read",
        "resource_type": "doc",
        "resource_id": "d1",
        "decision": "permit",
        "outcome": "ALLOW",
        "reason": "readers",
        "rule_id": "readers",
        "policy_version": 1,
    }
    return new_event(EventType.POLICY_EVALUATED, **usual | fields)


def write_events(database, workspace, events):
    sql(
        database.serving,
        f"SELECT {RECORD_SQL}",
        args=record_arguments([EventGroup(workspace, None, events)]),
    )


def tamper(database, *statements):
    """As a superuser who has switched the log's triggers off."""
    tables = ("log", "detail", "leaves", "nodes", "checkpoints", "decision_results")
    triggers = "SELECT tgrelid::regclass::text AS table, tgname::text FROM pg_trigger"
    ours = [t for t in database.sql(triggers) if t["table"].removeprefix("audit_") in tables]

    def switch(how):
        return [f"ALTER TABLE {t['table']} {how} TRIGGER {t['tgname']}" for t in ours]

    script = ";".join((*switch("DISABLE"), *statements, *switch("ENABLE ALWAYS")))
    for _ in range(5):
        # Taking these locks can deadlock with a sealer, and Postgres may choose us to give way.
        with suppress(asyncpg.DeadlockDetectedError):
            return database.sql(script, "SELECT")
    raise AssertionError("the tables stayed locked")
