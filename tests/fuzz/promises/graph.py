"""The model's relationships. It imports nothing from the service, and works the other way round.

The service spreads outwards from the actor. This starts at the resource, and tries every path.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

INHERITED, NOT_INHERITED, BOTH = VIEWERS = (
    "direct or editor or viewer from parent",
    "direct or editor",
    "editor and viewer from parent",
)
"""The definitions that a doc's `viewer` can have. `Graph.holds` spells out what each means."""


class Link(NamedTuple):
    """A relationship. `group/sales#member` is that group's members, and `human/*` every human."""

    subject: str
    relation: str
    resource: str


def kind_of(party):
    return party.partition("/")[0]


@dataclass(frozen=True)
class Graph:
    links: frozenset[Link]
    viewer: str

    def types(self):
        doc = dict.fromkeys(("parent", "banned", "editor"), "direct") | {"viewer": self.viewer}
        return {
            "group": {"member": "direct"},
            "folder": {"parent": "direct", "viewer": "direct or viewer from parent"},
            "doc": doc,
        }

    def can_store(self, link):
        def definition(party, relation):
            return self.types().get(kind_of(party), {}).get(relation, "")

        subject, _, whose = link.subject.partition("#")
        is_known = not whose or definition(subject, whose)
        return bool(is_known) and "direct" in definition(link.resource, link.relation)

    def only(self, links):
        return replace(self, links=frozenset(links))

    def holds(self, actor, relation, resource, path=()):
        if (relation, resource) in path:
            return False

        def has(other_relation, other):
            return self.holds(actor, other_relation, other, (*path, (relation, resource)))

        def subjects(stored):
            return [link.subject for link in self.links if link[1:] == (stored, resource)]

        def includes(subject):
            party, _, whose = subject.partition("#")
            return has(whose, party) if whose else party in (actor, f"{kind_of(actor)}/*")

        direct = any(map(includes, subjects(relation)))
        if relation != "viewer":
            return direct
        inherited = any(has("viewer", parent) for parent in subjects("parent"))
        if kind_of(resource) == "folder":
            return direct or inherited
        editor = has("editor", resource)
        return {
            INHERITED: direct or editor or inherited,
            NOT_INHERITED: direct or editor,
            BOTH: editor and inherited,
        }[self.viewer]

    def giving(self, actor, relation):
        """The actor's own relationships that, each alone, give them this relation to some doc."""
        shared = {link for link in self.links if kind_of(link.subject) in self.types()}
        docs = {link.resource for link in self.links if kind_of(link.resource) == "doc"}
        return {
            own
            for own in self.links
            if own.subject == actor
            and any(self.only({own, *shared}).holds(actor, relation, doc) for doc in docs)
        }
