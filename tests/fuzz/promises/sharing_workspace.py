"""A workspace that also has relation types, relationships and plans."""

from collections import Counter
from dataclasses import replace

from tests.fuzz.promises.graph import INHERITED, Link
from tests.fuzz.promises.model import (
    ADMINS,
    BANNED,
    DOCS,
    SERVICE,
    SHARERS,
    Policy,
    party_of,
    same_person,
)
from tests.fuzz.promises.workspace import Workspace, caller_for, expect, native
from tests.support import relationships as spelling
from tests.support.relationships import PLAN, RELATIONSHIPS

PAST, FUTURE = "2020-01-01T00:00:00Z", "2999-01-01T00:00:00Z"


def _sent(link, human, **fields):
    """`human` is how to spell that type, which is also `user`."""
    return spelling.link(" ".join(link).replace("human/", f"{human}/"), **fields)


def _party(shown):
    kind = "human" if shown["type"] == "user" else shown["type"]
    return f"{kind}/{shown['id']}" + (f"#{shown['relation']}" if "relation" in shown else "")


def _link(shown):
    return Link(_party(shown["subject"]), shown["relation"], _party(shown["resource"]))


def _change_in(event):
    resource = {"type": event["resource_type"], "id": event["resource_id"]}
    return event["action"], _link(event["details"] | {"resource": resource})


def _value(logic, doc):
    """Evaluates a plan's condition for a doc with no attributes. An unknown operator fails."""
    if not isinstance(logic, dict):
        return logic
    ((operator, operands),) = logic.items()
    if operator == "var":
        return {"resource.id": doc, "resource.attributes.sensitivity": None}[operands]
    operands = operands if isinstance(operands, list) else [operands]
    values = [_value(operand, doc) for operand in operands]
    return {
        "and": lambda: all(values),
        "or": lambda: any(values),
        "!": lambda: not values[0],
        "in": lambda: values[0] in values[1],
        "==": lambda: values[0] == values[1],
        "lower": lambda: values[0] and values[0].lower(),
    }[operator]()


class SharingWorkspace(Workspace):
    FIRST_POLICY = Policy(viewer=INHERITED)
    TABLES = (*Workspace.TABLES, "relationships")

    def __init__(self, replicas, database, met):
        """`met` counts the situations that the steps have led to."""
        self._replicas, self.met = [replica.anonymous for replica in replicas], met
        self._decided = {}
        """By id, each of this step's decisions: its request, its answer, and the graph then."""
        super().__init__(replicas, database)

    # Relationships

    def change(self, caller, write=None, delete=(), replica=0, human="human"):
        """Sends one batch. `write` gives each relationship's expiry."""
        model, write, graph = self.model, write or {}, self.model.graph
        # The service may have swept an expired one away. Whether it can be deleted is then open.
        delete = [link for link in delete if graph.can_store(link) or link not in model.expired]
        body = {
            "write": [_sent(link, human, expiresAt=expiry) for link, expiry in write.items()],
            "delete": [_sent(link, human) for link in delete],
        }
        response = self._call(
            caller, f"POST {RELATIONSHIPS}", body, replica=self._replicas[replica]
        )
        evidence = (caller, body, response.text)
        # What is stored can be deleted, even if its type no longer defines it.
        new = [*write, *(link for link in delete if link not in model.links)]
        if caller not in SHARERS:
            fault = "5: someone who may not share changed a relationship"
            expect(response.status_code == 403, fault, *evidence)
            self._owe("access_denied", actor_id=caller)
            self.met[f"a batch refused to any {party_of(caller).partition('/')[0]}"] += 1
        elif not all(map(graph.can_store, new)) or not write.keys().isdisjoint(delete):
            expect(response.status_code == 400, "2: a faulty batch was not refused", *evidence)
            self.met["a batch refused for one of its items"] += 1
        else:
            expect(response.is_success, "a valid call was refused", *evidence)
            self._apply(caller, write, set(delete), response.json())

    def _apply(self, caller, write, delete, answer):
        model = self.model
        before = dict.fromkeys(model.expired, PAST) | model.links
        # An expired relationship may or may not have been swept away by now.
        may = {("delete", link) for link in delete & model.expired}
        may |= {("write", link) for link in write.keys() & model.expired}
        must = {("delete", link) for link in delete & model.links.keys()}
        must |= {("write", link) for link, ends in write.items() if before.get(link, "") != ends}
        for link in (*write, *delete):
            model.links.pop(link, None)
            model.expired.discard(link)
        model.links |= {link: ends for link, ends in write.items() if ends != PAST}
        model.expired |= {link for link, ends in write.items() if ends == PAST}

        self._owed += [{"event_type": "relationship_changed", "actor_id": caller}] * bool(must)
        added = self._read_log(may_change_relationships=True)
        logged = [_change_in(e) for e in added if e["event_type"] == "relationship_changed"]
        evidence = (logged, must, answer)
        expect(must <= set(logged), "1: a relationship changed without a record", *evidence)
        is_exact = set(logged) <= must | may and len(set(logged)) == len(logged)
        expect(is_exact, "1: an event records a change that did not happen", *evidence)
        verbs, unchanged = Counter(v for v, _ in logged), len(write) + len(delete) - len(logged)
        counts = {"written": verbs["write"], "deleted": verbs["delete"], "unchanged": unchanged}
        expect(answer == counts, "7: a batch's answer differs from its events", *evidence)
        (newest,) = self._ok(ADMINS[0], "GET /api/policy-versions?limit=1")
        expect(newest["version"] == max(model.versions), "a relationship made a policy version")
        self.met["a relationship written or deleted"] += len(logged)
        self.met["a relationship left as it was"] += unchanged
        self.met["a relationship written as expired"] += [*write.values()].count(PAST)

    def _listed(self):
        shown = self._ok(SERVICE, f"GET {RELATIONSHIPS}?limit=1000", replica=self._decider)
        return {_link(one): one["expiresAt"] and one["expiresAt"][:19] + "Z" for one in shown}

    # Decisions and plans

    def _ask(self, request, dialect, key):
        answer = super()._ask(request, dialect, key)
        self._decided[answer["decision_id"]] = request, answer, self.model.graph
        return answer

    def _check_answers(self, event, request, answer, graph):
        """The event's answers to `related` must be true, and each yes must come with its proof."""
        actor, yeses = party_of(request.actor), set()
        for said in event["details"].get("relationships", ()):
            question = actor, said["relation"], _party(said["resource"])
            is_true = said["related"] is graph.holds(*question)
            expect(is_true, "3: an answer to related differs from the model", request, said, graph)
            if said["related"]:
                yeses.add(question[1:])
                chain = graph.only(map(_link, said["chain"]))
                is_proof = chain.links <= graph.links and chain.holds(*question)
                expect(is_proof, "1: a recorded chain does not give the relation", said, graph)
                self._note_chain(chain.links)
        if answer["effect"] == "permit" and request.needs_one_of():
            is_kept = not yeses.isdisjoint(request.needs_one_of())
            expect(is_kept, "1: a permit's event lacks the chain that gave it", request, event)
        if request.needs_one_of() or answer["reason"] == BANNED:
            verb = "redeem" if request.approval_id else "use"
            self.met[f"asking to {verb} where related matters: {answer['reason']}"] += 1

    def _note_chain(self, links):
        self.met["a chain through nested groups"] += any(
            link.relation == "member" and "#" in link.subject for link in links
        )
        self.met["a chain through a wildcard"] += any("*" in link.subject for link in links)
        self.met["a chain through a parent"] += any(link.relation == "parent" for link in links)

    def plan(self, request):
        """A plan must match just the docs for which the model gives a plain permit."""
        body = native(request) | {"resource": {"type": "doc"}}
        line = f"POST {PLAN}"
        plan = self._ok(caller_for(request), line, body, replica=self._decider)
        for doc in (*DOCS, "unheard-of"):
            is_plain = self.model.is_plain_permit(replace(request, doc=doc))
            is_matched = _value(plan["condition"], doc)
            evidence = (request, doc, plan, self.model.graph)
            expect(is_plain or not is_matched, "7: a plan is wider than the decisions", *evidence)
            expect(is_matched or not is_plain, "7: a plan is narrower than decisions", *evidence)
        fixed = {"true": "always", "false": "never"}.get(str(plan["condition"]).lower())
        expect(plan["kind"] == (fixed or "conditional"), "7: a plan has the wrong kind", plan)
        is_current = plan["policy_version"] == max(self.model.versions)
        expect(is_current, "3: a plan used an old policy version", plan)
        self._owe("planned", id=plan["decision_id"], actor_id=request.actor, action=request.action)
        self.met[f"a plan that is {plan['kind']}"] += 1

    # Data rights

    def erase(self, subject, admin=None):
        model, graph = self.model, self.model.graph
        answer = super().erase(subject, admin)
        left, theirs = self._listed().keys(), self._links_of(subject)
        gone, evidence = model.links.keys() - left, (subject, admin, answer, graph)
        expect(gone <= theirs, "4: an erasure took another's relationship", gone, *evidence)
        if any(same_person(subject, other) for other in model.held):
            expect(not gone, "4: an erasure ignored a legal hold", gone, *evidence)
            self.met["a relationship kept under a hold"] += len(theirs)
            return answer
        person = party_of(subject)
        bans = graph.giving(person, "banned")
        if BANNED not in model.policy.disabled:
            expect(bans <= left, "4: an erasure lifted a ban", bans & gone, *evidence)
            self.met["a ban kept by an erasure"] += len(bans)
        # A limit or an approval applies to editors, so the service may take that for a restriction.
        kept = {link for link in left if link.subject == person}
        may_stay = bans | graph.giving(person, "editor")
        expect(kept <= may_stay, "4: an erasure left the person's relationship", kept, *evidence)
        entries = [entry for entry in answer["kept"] if entry["kind"] == "relationship"]
        listed = {_link(shown) for entry in entries for shown in entry["ids"]}
        expect(kept <= listed, "4: an erasure kept a relationship unlisted", kept, *evidence)
        for link in gone:
            del model.links[link]
        self.met["a relationship erased"] += len(gone)
        return answer

    def _links_of(self, person):
        """Their relationships, under any spelling of their id."""
        return {link for link in self.model.links if same_person(link.subject, party_of(person))}

    def check_export(self, person):
        exported = self._ok(person, "GET /api/privacy/export")["relationships"]
        shown = set(map(_link, exported)) - self.model.expired
        own = {link for link in self.model.links if link.subject == party_of(person)}
        is_right = own <= shown <= self._links_of(person)
        expect(is_right, "4: a person's export differs from their relationships", person, shown)

    # What must hold after any step

    def _read_log(self, *, may_change_relationships=False):
        owed_ids = {owed.get("id") for owed in self._owed}
        added = super()._read_log()
        for event in added:
            if event["event_type"] == "planned":
                expect(event["id"] in owed_ids, "6: the log has a plan that was not asked", event)
            if event["event_type"] == "relationship_changed":
                fault = "1: an event records a change that did not happen"
                expect(may_change_relationships, fault, event)
            if decided := self._decided.pop(event["id"], None):
                self._check_answers(event, *decided)
        return added

    def check(self):
        super().check()
        listed, fault = self._listed(), "3: the listed relationships differ from the model"
        expect(listed == self.model.links, fault, listed.items() ^ self.model.links.items())
