"""One erasure under way: whom it is for, how far it may reach, and what it has done."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from pdp.base.formats.identifiers import same_person
from pdp.consent.owners import Owner
from pdp.rights.erasure.kept import KeptReason, Spared
from pdp.rights.mentions import Person
from pdp.rights.ownership import Ownership


@dataclass
class ErasureOrder:
    owner: Owner
    theirs: Ownership
    is_own: bool
    """The person gave it themselves, so it reaches only their belongings."""
    held: list[Person] = field(default_factory=list)
    erased: Counter[str] = field(default_factory=Counter)
    spared: Spared = field(default_factory=dict)

    @property
    def person(self) -> Person:
        return self.theirs.person

    @property
    def is_for_someone_held(self) -> bool:
        return any(same_person(other.id, self.person.id) for other in self.held)

    def reaches(self, record: Any) -> bool:
        """Whether it may erase something that is not among the person's belongings."""
        return not self.is_own and self.person.is_surely_in(record)

    def is_held(self, record: Any) -> bool:
        return any(other.is_in(record) for other in self.held)

    def is_accounted_for(self, decision_id: object) -> bool:
        """Whether that decision stayed, as part of the caller's trail."""
        return (
            isinstance(decision_id, str)
            and self.spared.get(decision_id) is KeptReason.ACCOUNTABILITY
        )

    def spare(self, record_id: str, *actors: str | None) -> None:
        """Note a record that it does not reach, and in which `actors` did something."""
        acted = any(actor and same_person(actor, self.owner.caller.id) for actor in actors)
        self.spared[record_id] = KeptReason.ACCOUNTABILITY if acted else KeptReason.MENTION
