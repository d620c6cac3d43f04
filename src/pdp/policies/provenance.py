"""Finds every event in the audit log that concerns one resource."""

from sqlalchemy import select, union

from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery
from pdp.auth.callers import Caller
from pdp.db.tables import audit_log, policy_history, policy_versions
from pdp.policies.schemas import entity_key


def trail(caller: Caller, resource_type: str, resource_id: str) -> EventQuery:
    """A query for the events that name the resource, and for the policy changes that wrote it.

    The second part finds bulk changes, such as imports, whose events name no single resource.
    """
    naming = EventQuery(caller.workspace, EventFilter())
    naming = naming.narrowed(resource_type=resource_type, resource_id=resource_id)
    history, versions = policy_history.c, policy_versions.c
    as_itself = (history.kind == resource_type) & (history.key == resource_id)
    as_entity = (history.kind == "entity") & (history.key == entity_key(resource_type, resource_id))
    writing = select(versions.event_id).where(
        history.workspace == caller.workspace,
        as_itself | as_entity,
        versions.workspace == history.workspace,
        versions.version == history.version,
    )
    ids = union(naming.select(audit_log.c.id).correlate(None), writing)
    return EventQuery.visible_to(caller, EventFilter()).only(audit_log.c.id.in_(ids))
