"""A real workspace and its model. Each method applies a step to both, and compares them."""

import json
import uuid
from dataclasses import replace
from functools import cache

from tests.fuzz.promises import trail
from tests.fuzz.promises.model import (
    ADMINS,
    AGENT,
    HUMANS,
    PURPOSE,
    ROLES,
    SERVICE,
    Approval,
    Model,
    Policy,
    same_person,
    type_of,
)
from tests.support.postgres import sql
from tests.support.server import new_workspace, token

APPROVALS, CONSENTS = "/api/approval-requests", "/api/privacy/consents"
RETAINED = {"documents": "doc", "everything": "*", "approvals": "approval_request"}
SECRETS = ("Zq81secretA", "Zq81secretB")


class Broken(AssertionError):
    """A broken promise. Each of `faults` starts with the promise's number, and says what failed."""

    def __init__(self, faults, *evidence):
        super().__init__("\n".join((*faults, *map(repr, evidence))))
        self.faults = faults


def expect(condition, fault, *evidence):
    if not condition:
        raise Broken([fault], *evidence)


def caller_for(request):
    return AGENT if request.actor == AGENT else SERVICE


@cache
def _bearer(caller, workspace):
    return f"Bearer {token(*ROLES[caller], sub=caller, type=type_of(caller), workspace=workspace)}"


def _present(**fields):
    return {name: value for name, value in fields.items() if value is not None}


def _args(request):
    return _present(amount=request.amount, api_key=request.api_key, note="I will send it")


def native(request):
    meaningful = ("owner_id", "target_agent", "purpose", "region")
    return {
        "actor": {"actor_id": request.actor, "actor_type": type_of(request.actor)},
        "action": request.action,
        "resource": {"type": "doc", "id": request.doc},
        "args": _args(request),
        "context": _present(**{name: getattr(request, name) for name in meaningful}),
        "approval_id": request.approval_id,
    }


class Workspace:
    """Changes go to the first replica and decisions to the last, so a stale cache would show."""

    FIRST_POLICY = Policy()
    TABLES = ("audit_log", "audit_detail", "approvals", "consents", "limit_usage")

    def __init__(self, replicas, database):
        self._writer, self._decider = replicas[0].anonymous, replicas[-1].anonymous
        self._database = database
        self.name, self.model = new_workspace(), Model(self.FIRST_POLICY)
        self._log = {}
        """Each event as it was last read, by id."""
        self._judge = trail.untouched
        self._owed = []
        """The events that this step must have added, each as some of its columns."""
        for id, resource_type in RETAINED.items():
            rule = {"id": id, "resourceType": resource_type, "retentionDays": 0, "action": "delete"}
            self._ok(ADMINS[0], "POST /api/privacy/retention", rule)
        self.set_policy(ADMINS[0], self.model.policy)
        for owner in HUMANS[::2]:
            self.set_consent(owner, granted=True)
        self._read_log()
        self._checkpoint = self._call(SERVICE, "GET /api/audit/checkpoint").text

    def _call(self, caller, line, body=None, *, key=None, replica=None):
        method, address = line.split()
        headers = {
            "Authorization": _bearer(caller, self.name),
            **_present(**{"Idempotency-Key": key}),
        }
        return (replica or self._writer).request(method, address, json=body, headers=headers)

    def _ok(self, caller, line, body=None, **options):
        response = self._call(caller, line, body, **options)
        expect(response.is_success, "a valid call was refused", line, body, response.text)
        return response.json()

    def _owe(self, event_type, **columns):
        self._owed.append({"event_type": event_type, **columns})

    # Decisions

    def _ask(self, request, dialect, key):
        """Asks in the given dialect, and returns the answer in the native format."""
        body, caller = native(request), caller_for(request)
        options = {"key": key, "replica": self._decider}
        if dialect == "native":
            return self._ok(caller, "POST /evaluate", body, **options)
        if dialect == "batch":
            batch = {"evaluations": [body]}
            answers = self._ok(caller, "POST /internal/pdp/evaluations", batch, **options)
            return answers["evaluations"][0]
        authzen = {
            "subject": {"type": body["actor"]["actor_type"], "id": request.actor},
            "action": {"name": request.action, "properties": body["args"]},
            "resource": body["resource"],
            "context": body["context"] | _present(approval_id=request.approval_id),
        }
        answer = self._ok(caller, "POST /access/v1/evaluation", authzen, **options)
        return answer["context"] | {"effect": "permit" if answer["decision"] else "deny"}

    def decide(self, request, dialect="native", retried_key=None):
        model, key = self.model, retried_key or str(uuid.uuid4())
        objections = list(model.objections(request, is_retry=bool(retried_key)))
        answer = self._ask(request, dialect, key)
        evidence = (request, answer, objections)
        if answer["effect"] == "permit" and objections:
            suffix = ", on a retry" if retried_key else ""
            raise Broken([objections[0].fault + suffix], *evidence)
        is_new = answer["decision_id"] not in self._log
        expect(is_new, "1: a retry was answered without a record", *evidence)
        self._owe(
            "policy_evaluated",
            id=answer["decision_id"],
            actor_id=request.actor,
            owner_id=request.owner_id,
            action=request.action,
            decision=answer["effect"],
            reason=answer["reason"],
        )
        is_current = answer["policy_version"] == max(model.versions)
        expect(is_current, "3: a decision used an old policy version", *evidence)
        model.asked.append(replace(request, approval_id=None))
        if answer["effect"] == "permit":
            if request.approval_id:
                approved = _args(model.approvals[request.approval_id].approved)
                fault = "5: the permitted arguments are not the approved ones"
                expect(answer["obligations"]["args"] == approved, fault, *evidence)
            if not retried_key:
                model.spend(request, dialect, key)
            return
        reasons = [objection.reason for objection in objections]
        expect(answer["reason"] in reasons, "7: a deny had no ground in the model", *evidence)
        if answer["reason"] == "approval_required":
            expect(len(reasons) == 1, "5: a reviewer was asked what policy forbids", *evidence)
            self._note_approval(request, answer["obligations"]["approval"]["id"])

    def _note_approval(self, request, id):
        same, known = self.model.pending_for(request), self.model.approvals.get(id)
        if same:
            expect([id] == same, "5: one request has two pending approvals", request)
        else:
            expect(not known, "5: two different requests share one approval", request, known)
            self.model.approvals[id] = Approval(request, request)
            self.model.requesters[id] = request.actor
            self._owe("approval_requested", resource_id=id, actor_id=request.actor)

    def explain(self, request):
        """Checks an explanation against the model. Like a retry, it ignores rate limits."""
        reasons = [objection.reason for objection in self.model.objections(request, is_retry=True)]
        answer = self._ok(ADMINS[0], "POST /api/explain", native(request), replica=self._decider)
        agrees = answer["reason"] in reasons if reasons else answer["effect"] == "permit"
        expect(agrees, "7: an explanation differs from the decision", request, answer, reasons)

    # Approvals

    def review(self, reviewer, id, verdict, new_amount=None):
        approval, body = self.model.approvals[id], {}
        refusals = list(self.model.refusals_to_review(reviewer, approval))
        if new_amount:
            # A reviewer edits the arguments as they were shown, with any secret masked.
            shown = self._ok(SERVICE, f"GET {APPROVALS}/{id}")["args"]
            body = {"approvedArgs": shown | {"amount": new_amount}}
        response = self._call(reviewer, f"POST {APPROVALS}/{id}/{verdict}", body)
        evidence = (reviewer, approval, response.text)
        if not response.is_success:
            # An edit is refused if policy, as it is now, would block the edited request.
            is_blocked = new_amount and any(self.model.objections_of_rules(approval.request))
            statuses = [status for status, _ in refusals] + [422] * bool(is_blocked)
            expect(response.status_code in statuses, "5: a valid review was refused", *evidence)
            return
        if refusals:
            raise Broken([refusals[0][1]], *evidence)
        approval.status = "approved" if verdict == "approve" else "denied"
        approval.approved = replace(approval.request, amount=new_amount or approval.request.amount)
        happened = "approval_given" if verdict == "approve" else "approval_denied"
        self._owe(happened, resource_id=id, actor_id=reviewer)

    def reach_for(self, foreign_id):
        """Try to read and approve another workspace's request."""
        for line in (f"GET {APPROVALS}/{foreign_id}", f"POST {APPROVALS}/{foreign_id}/approve"):
            status = self._call(ADMINS[0], line).status_code
            expect(status == 404, "6: another workspace's approval was found", line, status)

    def _approvals(self):
        return self._ok(ADMINS[0], f"GET {APPROVALS}?status=all")

    def look_for_secrets(self, person):
        for shown in (self._approvals(), self._ok(person, "GET /api/privacy/export"), self._log):
            text = json.dumps(shown)
            expect(not any(s in text for s in SECRETS), "a secret was shown to a reader", text)

    # Consent and policy

    def set_consent(self, owner, *, granted):
        self._ok(owner, f"POST {CONSENTS}", {"purpose": PURPOSE, "granted": granted})
        if granted != (owner in self.model.consenting):
            self._owe("consent_granted" if granted else "consent_withdrawn", owner_id=owner)
            self.model.consenting ^= {owner}

    def set_policy(self, caller, policy):
        self._change_policy(caller, "POST /api/policies/import", policy.sections(), policy)

    def roll_back(self, caller, version):
        line = f"POST /api/policy-versions/{version}/rollback"
        self._change_policy(caller, line, None, self.model.versions[version])

    def _change_policy(self, caller, line, body, policy):
        if caller not in ADMINS:
            status = self._call(caller, line, body).status_code
            expect(status == 403, "5: someone who is no human admin changed policy", caller, status)
            self._owe("access_denied", actor_id=caller)
            return
        self._ok(caller, line, body)
        if policy != self.model.policy:
            self._owe("policy_changed", actor_id=caller)
        (newest,) = self._ok(caller, "GET /api/policy-versions?limit=1")
        self.model.policy = self.model.versions[newest["version"]] = policy

    # Data rights

    def switch_hold(self, admin, subject):
        if subject in self.model.held:
            holds = self._ok(admin, "GET /admin/legal-holds")
            (id,) = (hold["id"] for hold in holds if hold["subject"] == subject)
            self._ok(admin, f"DELETE /admin/legal-holds/{id}")
        else:
            self._ok(admin, "POST /admin/legal-holds", {"subject": subject, "reason": "A case"})
        self.model.held ^= {subject}
        self._owe("hold_changed", actor_id=admin)

    def erase(self, subject, admin=None):
        """Without `admin`, the subject erases themselves."""
        model = self.model
        if admin:
            answer = self._ok(admin, "POST /admin/dsar/erase", {"subject": subject})
        else:
            answer = self._ok(subject, "DELETE /api/privacy/data")
        self._judge = trail.after_erasure(subject, admin or subject, model)
        is_self = same_person(admin or subject, subject)
        self._owe(
            "subject_erased", id=answer["eventId"], **({} if is_self else {"actor_id": admin})
        )
        self._read_log()
        if not any(same_person(subject, other) for other in model.held):
            self._check_listed(subject, answer["kept"])
            expect(not self._consents(subject), "4: an erasure left the person's consent", subject)

        def is_party(request):
            return any(same_person(subject, one) for one in (request.actor, request.owner_id))

        # The service may choose which of the subject's approvals and stored answers to remove.
        # Other people's must stay.
        self._forget_approvals(lambda approval: is_party(approval.request))
        model.forget_keys(is_party)
        for person in HUMANS:
            if same_person(person, subject) and not self._consents(person):
                model.consenting.discard(person)
        self.verify()
        return answer

    def _consents(self, person):
        records = self._ok(SERVICE, f"GET {CONSENTS}?ownerId={person}")
        return any(record["status"] == "active" for record in records)

    def _check_listed(self, subject, kept):
        listed = [id for entry in kept for id in entry["ids"]]
        if all(entry["count"] == len(entry["ids"]) for entry in kept):
            for event in self._log.values():
                names_them = subject in (event["actor_id"], event["owner_id"])
                if names_them and event["event_type"] == "policy_evaluated":
                    expect(event["id"] in listed, "4: an erasure kept an event unlisted", event)

    def _forget_approvals(self, may_go):
        left = {shown["id"] for shown in self._approvals()}
        for id, approval in list(self.model.approvals.items()):
            if id not in left and may_go(approval):
                del self.model.approvals[id]
                self.model.forget_keys(lambda request, id=id: request.approval_id == id)
            else:
                expect(id in left, "4: another's approval was removed", approval)

    def run_retention(self, admin, rule_id):
        answer = self._ok(admin, f"POST /api/privacy/retention/{rule_id}/run")
        self._judge = trail.after_retention(RETAINED[rule_id], admin, self.model.held)
        if answer["removed"]:
            self._owe("retention_applied", actor_id=admin)
        self._read_log()
        if rule_id == "approvals":
            self._forget_approvals(lambda approval: approval.status in ("used", "denied"))
        self.verify()

    # What must hold after any step

    def _read_log(self):
        """Checks the whole log, and returns the events that are new."""
        log, cursor = {}, ""
        while cursor is not None:
            page = self._ok(SERVICE, f"GET /api/audit?limit=1000{cursor and f'&cursor={cursor}'}")
            log |= {event["id"]: event for event in page["events"]}
            cursor = page["nextCursor"]
        examples = {}
        for id, was in self._log.items():
            now = log.get(id)
            is_there = now and all(now[name] == was[name] for name in trail.PERMANENT)
            expect(is_there, "4: an event was removed, or a permanent column changed", was, now)
            examples |= dict.fromkeys(self._judge(was, now), (was, now))
        if examples:
            raise Broken(list(examples), *examples.values())
        added = [event for id, event in log.items() if id not in self._log]
        for owed in self._owed:
            is_recorded = any(owed.items() <= event.items() for event in added)
            expect(is_recorded, f"1: no {owed['event_type']} event says who did it", owed, added)
        owed_ids = {owed.get("id") for owed in self._owed}
        strays = [
            e for e in added if e["event_type"] == "policy_evaluated" and e["id"] not in owed_ids
        ]
        expect(not strays, "6: the log has a decision that was not asked here", strays)
        self._log, self._judge, self._owed = log, trail.untouched, []
        return added

    def check(self):
        self._read_log()
        shown = {one["id"]: one["status"] for one in self._approvals()}
        modelled = {id: approval.status for id, approval in self.model.approvals.items()}
        expect(shown == modelled, "5: an approval changed, and nobody resolved it", shown, modelled)

    def verify(self):
        """The slower checks: the export, the proofs, and row-level security."""
        exported = self._ok(SERVICE, "GET /audit/export?format=json")
        is_same = all(self._log.get(event["id"]) == event for event in exported)
        expect(is_same and len(exported) == len(self._log), "7: an export differs from the log")
        result = self._ok(SERVICE, "POST /api/audit/verify", {"checkpoint": self._checkpoint})
        expect(result["ok"], "4: the log does not verify", result)
        self._checkpoint = self._call(SERVICE, "GET /api/audit/checkpoint").text
        seen = sql(
            self._database.serving,
            f"SET pdp.workspace = '{self.name}'",
            " UNION ".join(f"SELECT workspace FROM {table}" for table in self.TABLES),
        )
        expect(seen == [{"workspace": self.name}], "6: SQL shows another workspace's rows", seen)
