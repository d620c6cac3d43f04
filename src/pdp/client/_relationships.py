"""Builds a relationship, and names the filters for listing them."""

from datetime import datetime
from typing import Any, TypedDict

from pdp.client._ids import Id, checked_text


class RelationshipFilter(TypedDict, total=False):
    resource_type: str
    resource_id: Id
    relation: str
    subject_type: str
    subject_id: Id
    subject_relation: str


def relationship(
    resource: tuple[str, Id],
    relation: str,
    subject: tuple[str, Id] | tuple[str, Id, str],
    *,
    expires_at: datetime | None = None,
) -> dict[str, Any]:
    """Builds a relationship: the `relation` of `resource` is `subject`.

    The subject `("user", "ann")` is one user, `("user", "*")` is every user, and
    `("group", "sales", "member")` is every member of that group.
    """
    if not isinstance(resource, tuple | list) or len(resource) != 2:
        raise TypeError(f"a resource is (type, id), not {resource!r}")
    if not isinstance(subject, tuple | list) or len(subject) not in (2, 3):
        raise TypeError(f"a subject is (type, id) or (type, id, relation), not {subject!r}")
    return {
        "resource": _reference("resource", *resource),
        "relation": relation,
        "subject": _reference("subject", *subject),
        "expiresAt": None if expires_at is None else _timestamp(expires_at),
    }


def _reference(name: str, type: str, id: Id, relation: str | None = None) -> dict[str, str]:
    reference = {"type": type, "id": checked_text(id, f"the {name}'s id")}
    return reference if relation is None else {**reference, "relation": relation}


def _timestamp(moment: datetime) -> str:
    if not isinstance(moment, datetime):
        raise TypeError(f"expires_at must be a datetime, not {moment!r}")
    if moment.utcoffset() is None:
        raise ValueError("expires_at needs a time zone, as datetime.now(UTC) has")
    return moment.isoformat()
