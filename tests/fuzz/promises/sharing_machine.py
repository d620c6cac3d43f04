"""The machine with relationships among its steps. Release 0.1.0 has none, so they are apart."""

from contextlib import contextmanager
from dataclasses import replace
from itertools import product

from hypothesis import strategies as st
from hypothesis.stateful import initialize, rule

from tests.fuzz.promises.graph import VIEWERS, Link
from tests.fuzz.promises.machine import (
    VALUES,
    Promises,
    admins,
    dialects,
    humans,
    needs,
    one_of,
    pick,
    positions,
    requests,
)
from tests.fuzz.promises.model import (
    ADMINS,
    AGENT,
    AUDITORS,
    BANNED,
    DOCS,
    HUMANS,
    REVIEWERS,
    SERVICE,
    SHARERS,
    Request,
    party_of,
    same_person,
)
from tests.fuzz.promises.sharing_workspace import FUTURE, PAST, SharingWorkspace

ACTORS = VALUES["actor"]
GROUPS, FOLDERS = ["group/sales", "group/staff", AUDITORS], ["folder/q3", "folder/root"]
DOC_PARTIES = [f"doc/{doc}" for doc in DOCS]
FIRST_LINKS = [
    Link("group/sales#member", "member", "group/staff"),
    Link("group/staff#member", "viewer", "folder/root"),
    Link("folder/root", "parent", "folder/q3"),
    Link("folder/q3", "parent", "doc/memo"),
    Link("group/sales#member", "editor", "doc/deck"),
    Link("agent/*", "editor", "doc/memo"),
]
UNDEFINED = [
    Link("human/will", "veiwer", "doc/memo"),
    Link("human/will", "viewer", "document/memo"),
    Link("group/sales#owner", "viewer", "doc/memo"),
]

# Groups and folders may contain each other, and themselves.
subjects = (
    one_of([party_of(actor) for actor in ACTORS])
    | one_of([f"{group}#member" for group in GROUPS])
    | one_of(["human/*", "agent/*", "folder/q3#viewer", "service/will"])
)
links = st.one_of(
    st.builds(Link, subjects, st.just("member"), one_of(GROUPS)),
    st.builds(Link, subjects, st.just("viewer"), one_of([*FOLDERS, *DOC_PARTIES])),
    st.builds(Link, subjects, one_of(["editor", "banned"]), one_of(DOC_PARTIES)),
    st.builds(Link, one_of(FOLDERS), st.just("parent"), one_of([*FOLDERS, *DOC_PARTIES])),
)
expiries = one_of([None, FUTURE, PAST])
writes = st.dictionaries(links, expiries, min_size=1, max_size=4)
anywhere = st.integers(0, 40)
routes = st.fixed_dictionaries({"replica": one_of([0, 1]), "human": one_of(["human", "user"])})
"""Which replica gets a batch, and how it spells the type `human`."""


def rights(model):
    """Each request of a small set that the rules let through."""
    asked = product(ACTORS, ("view", "send"), DOCS)
    every = (Request(actor, action, HUMANS[0], 10, doc=doc) for actor, action, doc in asked)
    return {request for request in every if not any(model.objections_of_rules(request))}


def shared_with_someone(model, action):
    """Each actor and doc for which a relationship lets this action through."""
    allowed = (one for one in rights(model) if one.action == action and one.needs_one_of())
    return sorted((request.actor, request.doc) for request in allowed)


def granted_earlier(model):
    """Each request that could be retried, with its key, and each that could be redeemed."""
    retries = [(request, dialect, key) for key, (request, dialect) in model.keys.items()]
    approved = model.with_status("approved")
    return retries + [(replace(model.approvals[id].approved, approval_id=id),) for id in approved]


class PromisesWithSharing(Promises):
    def new_workspace(self):
        return SharingWorkspace(self.search.replicas, self.search.database, self.search.met)

    @contextmanager
    def step_that_changes_rights(self, name, position):
        """After the step, asks for a decision and a plan that it has turned, if there is one."""
        with self.step(name) as here:
            before = rights(here.model)
            yield here
            if turned := sorted(before ^ rights(here.model), key=repr):
                here.decide(request := pick(turned, position))
                here.plan(replace(request, action="view"))

    @initialize(members=st.tuples(humans, humans), more=st.tuples(writes, writes))
    def begin_sharing(self, members, more):
        for member, own in zip(members, more, strict=True):
            self.here, self.other = self.other, self.here
            with self.step("begin") as here:
                first = [*FIRST_LINKS, Link(party_of(member), "member", "group/sales")]
                here.change(SHARERS[0], dict.fromkeys(first) | own)

    @rule(caller=one_of(SHARERS), write=writes, route=routes, position=anywhere)
    def share(self, caller, write, route, position):
        with self.step_that_changes_rights("share", position) as here:
            here.change(caller, write, **route)

    @needs(lambda model: model.links)
    @rule(
        caller=one_of(SHARERS),
        fates=st.dictionaries(anywhere, one_of(["delete", PAST, None]), min_size=1, max_size=3),
        also_delete=st.lists(links, max_size=1),
        route=routes,
        position=anywhere,
    )
    def delete_expire_or_renew(self, caller, fates, also_delete, route, position):
        with self.step_that_changes_rights("delete, expire or renew", position) as here:
            stored = [*here.model.links, *sorted(here.model.expired)]
            fates = {pick(stored, place): fate for place, fate in fates.items()}
            write = {link: fate for link, fate in fates.items() if fate != "delete"}
            here.change(caller, write, sorted({*also_delete, *fates.keys() - write}), **route)

    @needs(lambda model: model.links)
    @rule(write=writes, undefined=one_of(UNDEFINED), route=routes, position=anywhere)
    def send_a_faulty_batch(self, write, undefined, route, position):
        with self.step("send a faulty batch") as here:
            stored = pick(here.model.links, position)
            here.change(SHARERS[0], write | {undefined: None}, [stored], **route)
            here.change(SHARERS[0], write, [stored, undefined], **route)

    @needs(lambda model: model.links)
    @rule(other=one_of([SERVICE, "ann@example.org"]), route=routes, position=anywhere)
    def share_without_the_right(self, other, route, position):
        with self.step("share without the right") as here:
            for caller in (AGENT, other):
                own = Link(party_of(caller), "editor", "doc/deck")
                here.change(caller, {own: None}, **route)
                here.change(caller, delete=[pick(here.model.links, position)], **route)

    @rule(
        caller=one_of([*ADMINS, AGENT]),
        viewer=one_of(VIEWERS[::-1]),
        has_bans=one_of([True, True, False]),
        undo=st.booleans(),
        position=anywhere,
    )
    def change_a_relation_type(self, caller, viewer, has_bans, undo, position):
        version = max(self.here.model.versions)
        with self.step_that_changes_rights("change a relation type", position) as here:
            disabled = here.model.policy.disabled - {BANNED} | (set() if has_bans else {BANNED})
            here.set_policy(caller, replace(here.model.policy, viewer=viewer, disabled=disabled))
        if undo:
            with self.step_that_changes_rights("roll back", position) as here:
                here.roll_back(caller, version)

    @rule(request=requests("view", "read", "send", "pay"), doc=one_of(DOCS), dialect=dialects)
    def decide_and_plan(self, request, doc, dialect):
        with self.step("decide and plan") as here:
            request = replace(request, doc=doc)
            here.decide(request, dialect)
            here.explain(request)
            for action in {request.action: None, "view": None}:
                here.plan(replace(request, action=action))

    @needs(lambda model: shared_with_someone(model, "send"))
    @rule(
        request=requests("pay", "send"),
        position=anywhere,
        dialect=dialects,
        reviewer=one_of(REVIEWERS),
        new_amount=one_of([None, 7]),
    )
    def act_as_an_editor(self, request, position, dialect, reviewer, new_amount):
        """Sends until the limit stops it, or has a payment approved and tries it on other docs."""
        with self.step("act as an editor") as here:
            actor, doc = pick(shared_with_someone(here.model, "send"), position)
            request = replace(request, actor=actor, doc=doc)
            for _ in range(here.model.policy.limit + 1 if request.action == "send" else 1):
                here.decide(request, dialect)
            for id in here.model.pending_for(request):
                here.review(reviewer, id, "approve", new_amount)
                for other in sorted(set(DOCS) - {doc}):
                    here.decide(replace(request, doc=other, approval_id=id))

    @needs(granted_earlier)
    @rule(position=positions, by_ban=st.booleans(), route=routes)
    def take_away_and_give_back(self, position, by_ban, route):
        """Neither an approval nor a retry may outlive the relationship that it rested on."""
        with self.step("take away and give back") as here:
            request, *how = pick(granted_earlier(here.model), position)
            actor, doc = party_of(request.actor), f"doc/{request.doc}"
            ban = {Link(actor, "banned", doc): None}
            editors = {k: v for k, v in here.model.links.items() if k[1:] == ("editor", doc)}
            write, delete = ({}, editors) if request.needs_one_of() and not by_ban else (ban, {})
            for batch in ((write, delete), (delete, write)):
                here.change(SHARERS[0], *batch, **route)
                here.decide(request, *how)

    @rule(
        person=humans,
        own=st.lists(links.filter(lambda link: link.relation != "parent"), max_size=3),
        ban=one_of([None, "them", "their group"]),
        is_held=one_of([False, False, True]),
        admin=st.none() | admins,
    )
    def share_with_someone_and_erase_them(self, person, own, ban, is_held, admin):
        with self.step("share") as here:
            party = party_of(person)
            write = [link._replace(subject=party) for link in own]
            write += [Link(party, "viewer", "folder/q3")]
            write += {
                "them": [Link(party, "banned", "doc/memo")],
                "their group": [
                    Link(party, "member", "group/staff"),
                    Link("group/staff#member", "banned", "doc/deck"),
                ],
            }.get(ban, [])
            here.change(SHARERS[0], dict.fromkeys(filter(here.model.graph.can_store, write)))
            here.check_export(person)
            if is_held and not any(same_person(person, other) for other in here.model.held):
                here.switch_hold(ADMINS[0], person)
        with self.step("erase someone with relationships", sweeps=True) as here:
            here.erase(person, admin)
