"""Many events, or events of a chosen time, written by the product's own statement."""

from pdp.audit.events import EventType, new_event
from pdp.audit.writing import RECORD, Group, record_arguments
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
        f"SELECT {RECORD}",
        args=record_arguments([Group(workspace, None, events)]),
    )
