"""One resource's whole trail in the audit log."""

from sqlalchemy import select, union

from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery
from pdp.auth.callers import Caller
from pdp.db.tables import audit_log, policy_history, policy_versions
from pdp.policies.schemas import entity_key


def trail(caller: Caller, resource_type: str, resource_id: str) -> EventQuery:
    """The events that name it, and the policy versions that wrote it, alone or among many."""
    naming = EventQuery(caller.workspace, EventFilter())
    naming = naming.narrowed(resource_type=resource_type, resource_id=resource_id)
    past, versions = policy_history.c, policy_versions.c
    as_itself = (past.kind == resource_type) & (past.key == resource_id)
    as_entity = (past.kind == "entity") & (past.key == entity_key(resource_type, resource_id))
    writing = select(versions.event_id).where(
        past.workspace == caller.workspace,
        as_itself | as_entity,
        versions.workspace == past.workspace,
        versions.version == past.version,
    )
    ids = union(naming.select(audit_log.c.id).correlate(None), writing)
    return EventQuery.visible_to(caller, EventFilter()).only(audit_log.c.id.in_(ids))
