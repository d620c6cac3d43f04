"""Callers, their roles, and the access that each kind of route requires."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from pdp.engine import canonical_type


class Role(StrEnum):
    READER = "reader"
    CONTRIBUTOR = "contributor"
    REVIEWER = "reviewer"
    APPLIER = "applier"
    ADMIN = "admin"
    EVALUATOR = "evaluator"
    AUDITOR = "auditor"
    CONSENT_MANAGER = "consent_manager"
    RELATIONSHIP_MANAGER = "relationship_manager"


# Each of these roles implies the ones before it.
_RANKED_ROLES = (Role.READER, Role.CONTRIBUTOR, Role.REVIEWER, Role.APPLIER)
_SELF_ONLY_TYPES = frozenset({"agent", "plugin", "device"})


def held_roles(names: Iterable[str]) -> frozenset[str]:
    """The named roles in lower case, with those that they imply."""
    held = {name.lower() for name in names}
    if Role.ADMIN in held:
        held.update(Role)
    for rank, role in enumerate(_RANKED_ROLES):
        if role in held:
            held.update(_RANKED_ROLES[:rank])
    return frozenset(held)


class Caller(NamedTuple):
    """Whoever sent an HTTP request. The actor that the request asks about may be someone else."""

    id: str
    type: str
    """The token's `actor_type` in lower case, or `unknown` if it has none."""
    workspace: str
    roles: frozenset[str] = frozenset()
    token_roles: tuple[str, ...] = ()
    """The token's roles as they were written, which is what conditions see."""
    is_revocable: bool = False
    """True for a registered device, whose token is valid only while it stays registered."""
    by_network: bool = False
    """True for a caller with no token, admitted because its address is in a trusted network."""
    request_id: str | None = None
    assisted_by: str | None = None
    """The agent that helped with this call, as the caller claims in `X-Agent-Assisted-By`."""
    change_note: Mapping[str, str] | None = None
    """For a change of policy: the caller's reason, and where the change came from."""

    @property
    def is_self_only(self) -> bool:
        """Whether this is an agent, plugin or device, which may ask only about itself."""
        return self.type in _SELF_ONLY_TYPES


def system(name: str, workspace: str) -> Caller:
    """The service itself, as the actor of an event."""
    return Caller(f"pdp:{name}", "system", workspace)


@dataclass(frozen=True)
class Access:
    """What a route requires of its caller: one of `roles` (if any), and one of `types` (if any).

    `trusted_network` also admits a caller that has no token but is in a trusted network.
    `self_only_actors` also admits an agent, plugin or device, whatever its roles.
    """

    roles: tuple[Role, ...] = ()
    types: tuple[str, ...] = ()
    trusted_network: bool = False
    self_only_actors: bool = False

    def refusal(self, caller: Caller) -> str | None:
        """Why the caller may not use the route, or None if it may."""
        if caller.by_network:
            return None if self.trusted_network else "this route needs a token"
        if self.self_only_actors and caller.is_self_only:
            return None
        if self.types and canonical_type(caller.type) not in self.types:
            return f"this route needs a token whose actor_type is {' or '.join(self.types)}"
        if self.roles and caller.roles.isdisjoint(self.roles):
            return f"this route needs the role {' or '.join(self.roles)}"
        return None


ASK = Access((Role.EVALUATOR,), trusted_network=True, self_only_actors=True)
OBSERVE = Access((Role.READER, Role.EVALUATOR), trusted_network=True)
READ_POLICY = Access((Role.READER,))
ADMINISTER = Access((Role.ADMIN,), types=("human", "service"))
READ_AUDIT = Access((Role.AUDITOR,))
SIGNED_IN = Access()
REPORT = Access((Role.EVALUATOR,))
REVIEW = Access((Role.REVIEWER,), types=("human",))
AS_HUMAN = Access(types=("human",))
PROPOSE = Access((Role.CONTRIBUTOR,))
APPLY = Access((Role.APPLIER,), types=("human",))
READ_RELATIONSHIPS = Access((Role.RELATIONSHIP_MANAGER, Role.READER, Role.AUDITOR))
WRITE_RELATIONSHIPS = Access((Role.RELATIONSHIP_MANAGER,), types=("human", "service"))
OVERSEE = Access((Role.AUDITOR, Role.REVIEWER))
