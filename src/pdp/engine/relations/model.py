"""A relationship, the question that `related` asks, and its answer.

Every type here is canonical: `user` has become `human`.
"""

from typing import Any, NamedTuple

from pdp.base.formats.text import SURROGATE

# Two ids, two types and two relations must fit in one entry of a Postgres index: 2,704 bytes.
MAX_ID_BYTES = 1024
MAX_TYPE_BYTES = 100

EVERYONE = "*"
"""The subject id that stands for everyone of the subject's type."""

Object = tuple[str, str]
"""A type and an id."""


def could_be_stored(name: str) -> bool:
    """Whether a relationship could have this id. A condition can compute any text as an id."""
    is_text = "\0" not in name and (name.isascii() or not SURROGATE.search(name))
    return is_text and len(name.encode()) <= MAX_ID_BYTES


class Relationship(NamedTuple):
    resource_type: str
    resource_id: str
    relation: str
    subject_type: str
    subject_id: str
    subject_relation: str = ""
    """Empty for a plain subject. Otherwise the subject is everyone who has this relation to it."""

    def as_json(self) -> dict[str, Any]:
        subject = {"type": self.subject_type, "id": self.subject_id}
        if self.subject_relation:
            subject["relation"] = self.subject_relation
        resource = {"type": self.resource_type, "id": self.resource_id}
        return {"resource": resource, "relation": self.relation, "subject": subject}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Relationship":
        resource, subject = fields["resource"], fields["subject"]
        return cls(
            *(resource["type"], resource["id"], fields["relation"]),
            *(subject["type"], subject["id"], subject.get("relation", "")),
        )


class Question(NamedTuple):
    """Does the actor have this relation to this resource?"""

    resource_type: str
    resource_id: str
    relation: str
    actor_type: str
    actor_id: str


class Answer(NamedTuple):
    chain: tuple[Relationship, ...] = ()
    """The relationships that give the relation, from the actor outwards. Empty if there is none."""
    error: str | None = None
    """The limit that the walk passed, in which case nothing is known."""
