"""The state of one erasure in progress."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from pdp.base.formats.identifiers import same_person
from pdp.consent.owners import Owner
from pdp.engine.relations.model import Object, Relationship
from pdp.rights.erasure.remaining import KeptReason, Spared
from pdp.rights.mentions import Person
from pdp.rights.ownership import Ownership


@dataclass
class ErasureOrder:
    """Whose data an erasure removes, how far it may reach, and what it has erased and kept."""

    owner: Owner
    ownership: Ownership
    is_own: bool
    """True if the person ordered the erasure themselves. It then reaches only their own data."""
    held: list[Person] = field(default_factory=list)
    erased: Counter[str] = field(default_factory=Counter)
    spared: Spared = field(default_factory=dict)
    kept_relationships: dict[Relationship, KeptReason] = field(default_factory=dict)

    @property
    def person(self) -> Person:
        return self.ownership.person

    @property
    def is_for_someone_held(self) -> bool:
        return any(same_person(other.id, self.person.id) for other in self.held)

    def reaches(self, record: Any) -> bool:
        """Whether the record may be erased for naming the person, even if it is not their own."""
        return not self.is_own and self.person.is_surely_in(record)

    def is_the_person(self, party: Object) -> bool:
        return self.ownership.is_the_person(*party, of_any_type=not self.is_own)

    def is_held(self, record: Any) -> bool:
        return any(other.is_in(record) for other in self.held)

    def is_kept_for_accountability(self, decision_id: object) -> bool:
        """Whether that decision was kept because it records an act of the caller."""
        return (
            isinstance(decision_id, str)
            and self.spared.get(decision_id) is KeptReason.ACCOUNTABILITY
        )

    def spare(self, record_id: str, *actors: str | None) -> None:
        """Notes that a record is kept, and why: for accountability if the caller is in `actors`."""
        acted = any(actor and same_person(actor, self.owner.caller.id) for actor in actors)
        self.spared[record_id] = KeptReason.ACCOUNTABILITY if acted else KeptReason.MENTION
