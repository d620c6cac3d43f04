"""Fills a workspace with every kind of stored thing, through a released server's API.

These requests stand for programs that were written against the first release. So they share no
request with the other tests, which follow today's API. Add to them, and do not change them.
"""

from datetime import UTC, datetime

from tests.support.conditions import var_is
from tests.support.server import until

ANN, BOB = "ann@example.org", "bob@example.org"
ERASED, HELD, CUSTOMER = "gone@example.org", "held@example.org", "cy@example.org"
REVIEWER, AGENT = "rita@example.org", "mail-helper"
API_KEY = "Zq81secretB"
AWKWARD = '=1+1; "Київ",\n\u2028 \x00 🙂'
APPROVALS, CONSENTS = "/api/approval-requests", "/api/privacy/consents"


def _rule(id, action, condition=None, **fields):
    return {"id": id, "action": action, "condition": condition or var_is("tool", id), **fields}


_RULES = [
    _rule("read", "ALLOW", var_is("action", "read"), tags=["docs"], category="files"),
    _rule("models", "ALLOW", var_is("resource.type", "llm")),
    _rule("publish", "ALLOW", var_is("action", "publish")),
    _rule("drop", "BLOCK", priority=100, description=AWKWARD),
    _rule("mask", "REDACT"),
    _rule("analyse", "ALLOW", requiresConsent="analytics"),
    _rule("share", "ALLOW", requiresConsent="third_party_plugins"),
    _rule("send", "ALLOW", limit={"max": 3, "per": "1h", "by": ["actor.actor_id"]}),
    _rule(
        "pay", "REQUIRE_APPROVAL", {"and": [var_is("tool", "pay"), {">": [{"var": "args.sum"}, 9]}]}
    ),
    _rule("wire", "REQUIRE_APPROVAL", approval={"stages": [{"count": 2, "role": "reviewer"}]}),
    _rule("grouped", "ALLOW", pluginGroup="mail", dependsOn=["read"]),
]
# The first release saved these without complaint. A later lint may fail them, but they must load.
_DOUBTFUL = {
    "odd-date": {"<=": [{"var": "now.date"}, "31/01/2025"]},
    "odd-limit": {"<=": [{"var": "args.n"}, None]},
    "odd-text": {"<=": [{"var": "args.n"}, "n/a"]},
    "odd-loop": {"some": [{"var": "args.bans"}, var_is("user", {"var": "actor.actor_id"})]},
    "odd-path": {"starts_with": [{"var": "args.path"}, "/srv/pub/"]},
}


def tool_call(tool, owner=None, *, agent=AGENT, **args):
    context = {"owner_id": owner} if owner else {}
    return {"tool": tool, "agent": agent, "args": args, "context": context}


def native(actor, action, resource, owner=None, actor_type="human", **args):
    return {
        "actor": {"actor_id": actor, "actor_type": actor_type},
        "action": action,
        "resource": dict(zip(("type", "id"), resource.split("/"), strict=True)),
        "args": args,
        "context": {"owner_id": owner} if owner else {},
    }


def payment(amount):
    """A request that needs approval, with an owner, a receiver and two secrets."""
    request = tool_call("pay", BOB, sum=amount, api_key=API_KEY)
    request["context"] |= {"target_agent": "bank", "authorization": f"Bearer {API_KEY}"}
    return request


def model_call(cost):
    return native("hub", "execute", "llm/cloud:large", ANN, "service", estimated_cost=cost)


class Office:
    """The callers of one workspace, on one server."""

    def __init__(self, server, workspace):
        self.server, self.workspace = server, workspace
        self.admin = self.caller("root@example.org", "admin")
        self.reviewer = self.caller(REVIEWER, "applier")
        self.service = self.caller("hub", "evaluator", type="service")
        self.ann = self.caller(ANN)

    def caller(self, sub, *roles, **claims):
        return self.server.client(*roles, sub=sub, workspace=self.workspace, **claims)

    def send(self, line, body=None, *, by=None, **options):
        method, address = line.split()
        response = (by or self.admin).request(method, address, json=body, **options)
        assert response.is_success, (line, response.text)
        is_json = response.headers["content-type"].startswith("application/json")
        return response.json() if is_json else response.content.decode()

    def ask(self, request, key=None):
        headers = {"Idempotency-Key": key} if key else {}
        return self.send("POST /evaluate", request, by=self.service, headers=headers)

    def request_approval(self, request):
        return self.ask(request)["obligations"]["approval"]["id"]


class Filling(Office):
    """`ids` names what was made. `secrets` has what the server shows only once."""

    def __init__(self, server, workspace, receiver_url):
        super().__init__(server, workspace)
        self.ids, self.secrets = {}, {}
        self._policy()
        self._watching(receiver_url)
        self._owners_choices()
        self._decisions()
        self._approvals()
        self._proposals()
        self._rights()
        self._reports()
        self.filled_at = datetime.now(UTC).isoformat()

    def _make(self, name, line, body=None, **options):
        made = self.send(line, body, **options)
        self.ids[name] = made["id"]
        return made

    def _policy(self):
        why = {"X-Change-Reason": "The first rules", "X-Source-Attribution": "TICKET-1"}
        groups = [{"id": "mail", "pluginIds": ["gmail"]}]
        first = {"rules": _RULES, "pluginGroups": groups}
        self.send("POST /api/policies/import", first, headers=why)
        doubtful = [
            _rule(id, "ALLOW", {"and": [var_is("tool", id), test]})
            for id, test in _DOUBTFUL.items()
        ]
        self.send("POST /api/policies/import", {"rules": doubtful})
        table = {"name": "Drops", "request": {"tool": "drop"}, "expect": {"effect": "deny"}}
        template = {
            "name": "Block a tool",
            "parameters": {"tool": {"type": "string"}},
            "rule": {"action": "BLOCK", "condition": var_is("tool", {"param": "tool"})},
        }
        for collection, body in (
            ("entities", {"type": "doc", "id": "plan", "attributes": {"owner_id": ANN}}),
            ("entities", {"type": "human", "id": ANN, "attributes": {"note": AWKWARD}}),
            ("redaction-patterns", {"name": "Tickets", "pattern": r"TCK-\d+"}),
            ("plugin-manifests", {"id": "crm", "permissions": ["tool:share"]}),
            ("active-providers", {"category": "email", "pluginId": "gmail"}),
            ("policy-tables", {"tests": [table]}),
            ("policy-templates", template | {"id": "block"}),
            ("policy-templates/block/rules", {"parameters": {"tool": "format"}}),
            ("policy-templates/min_approvals/rules", {"parameters": {"min": 1}}),
            ("policy-settings", {"id": "require_proposals", "value": False}),
        ):
            self.send(f"POST /api/{collection}", body)
        kept = self.send("POST /api/policies", _rule("passing", "ALLOW"))["version"]
        self.send("PUT /api/policies/passing", {"priority": 5})
        self.send("DELETE /api/policies/passing")
        self.send(f"POST /api/policy-versions/{kept}/rollback")

    def _watching(self, receiver_url):
        hook = {"url": f"{receiver_url}/{self.workspace}", "topics": ["alert.fired"]}
        self.secrets["webhook"] = self.send("POST /api/webhooks", hook)["secret"]
        alert = {"name": "Drops", "filter": {"rule_id": "drop"}, "threshold": 2, "window": "1h"}
        self.send("POST /api/audit/alert-rules", alert | {"groupBy": ["actor_id"]})

    def _owners_choices(self):
        ann = self.ann
        consent = {"purpose": "analytics", "expiresAt": "2100-01-01T00:00:00Z"}
        self.send(f"POST {CONSENTS}", consent, by=ann)
        self._make("consent", f"POST {CONSENTS}", consent | {"metadata": {"form": 2}}, by=ann)
        self.send(f"DELETE {CONSENTS}/analytics?targetAgent=nosy", by=ann)
        self.send(f"POST {CONSENTS}", {"purpose": "ai_processing"}, by=ann)
        plugin = {"purpose": "third_party_plugins", "targetAgent": "crm"}
        self.send(f"POST {CONSENTS}", plugin, by=ann)
        for granted in (True, False):
            self.send(f"POST {CONSENTS}", consent | {"ownerId": BOB, "granted": granted})
        self.secrets["credential"] = self.send(
            f"POST {CONSENTS}/{self.ids['consent']}/credential", {"did": "did:example:1"}, by=ann
        )["credential"]
        self.send("PUT /api/privacy/vault/calendar", by=ann)
        phone = self._make("device", "POST /api/devices", {"name": "Phone"}, by=ann)
        self.secrets["device"] = phone["token"]
        terms = {"monthlyBudget": "1.00", "confirmNewProviders": True}
        self.send("PUT /api/privacy/ai", terms, by=ann)
        confirmation = self.request_approval(model_call("0.60"))
        self.send(f"POST {APPROVALS}/{confirmation}/approve", by=ann)
        assert self.ask(model_call("0.60") | {"approval_id": confirmation})["effect"] == "permit"

    def _decisions(self):
        numbers = [1e21, 0.1, 2**63, -0.0]
        read = self.ask(native(BOB, "read", "doc/plan", note=AWKWARD, numbers=numbers))
        self.ids["decision"] = read["decision_id"]
        result = {"status": "success", "executionTimeMs": 12, "dataSummary": "One page"}
        self.send(f"POST /api/decisions/{read['decision_id']}/result", result, by=self.service)
        for request in (
            tool_call("drop"),
            tool_call("drop"),
            tool_call("unknown"),
            tool_call("mask", ANN, text="Write to carol@example.org"),
            tool_call("analyse", ANN),
        ):
            self.ask(request)
        assert self.ask(tool_call("send", n=1), key="first-mail")["effect"] == "permit"
        assert self.ask(tool_call("send", n=2))["effect"] == "permit"
        assert self.ask(tool_call("send", agent="retrier"), key="lost")["effect"] == "permit"
        own = {"action": "delete", "actor_id": BOB, "details": {"why": AWKWARD}}
        self.send("POST /api/audit", own, by=self.service)
        self.send("POST /api/privacy/check", {"mode": "public", "content": "Hi"}, by=self.service)
        assert self.ann.get("/admin/legal-holds").status_code == 403
        self.send("POST /api/audit/check-alerts")

    def _approvals(self):
        def resolved(name, request, *verdicts, **body):
            self.ids[name] = self.request_approval(request)
            for verdict in verdicts:
                line = f"POST {APPROVALS}/{self.ids[name]}/{verdict}"
                self.send(line, body or None, by=self.reviewer)

        resolved("pending", payment(10))
        resolved("asked again", payment(15))
        resolved("approved", payment(20), "approve")
        resolved("misused", payment(70), "approve")
        resolved("denied with secrets", payment(80), "deny")
        edit = {"sum": 25, "api_key": API_KEY}
        resolved("edited", payment(30), "approve", approvedArgs=edit, comment="Less")
        resolved("half approved", tool_call("wire", ANN), "approve")
        resolved("denied", tool_call("pay", ANN, sum=40), "deny", comment="No")
        resolved("cancelled", tool_call("pay", ANN, sum=50), "cancel")
        resolved("used", used := tool_call("pay", ANN, sum=60), "approve")
        assert self.ask(used | {"approval_id": self.ids["used"]}, key="paid")["effect"] == "permit"

    def _proposals(self):
        author = self.caller("planner", "contributor", type="agent")
        for name in ("applied", "reviewed", "open"):
            body = {"reason": "Needed", "changes": {"rules": [_rule(f"{name}-tool", "ALLOW")]}}
            id = self._make(f"{name} proposal", "POST /api/proposals", body, by=author)["id"]
            if name != "open":
                review = {"verdict": "approve", "revision": 1, "comment": "Fine"}
                self.send(f"POST /api/proposals/{id}/review", review, by=self.reviewer)
            if name == "applied":
                self.send(f"POST /api/proposals/{id}/apply", by=self.reviewer)

    def _rights(self):
        self.ids["erased event"] = self.ask(tool_call("analyse", ERASED))["decision_id"]
        self.send("POST /admin/dsar/erase", {"subject": ERASED})
        self.send("POST /admin/legal-holds", {"subject": HELD, "reason": "Case 7"})
        self.ids["held event"] = self.ask(native(BOB, "read", "memo/1", HELD))["decision_id"]
        self.ask(native(BOB, "read", "memo/2"))
        self.ids["erasable event"] = self.ask(native(BOB, "read", "doc/2", CUSTOMER))["decision_id"]
        rule = {"id": "memos", "resourceType": "memo", "retentionDays": 0, "action": "archive"}
        self.send("POST /api/privacy/retention", rule)
        (self.archive,) = self.send("POST /api/privacy/retention/memos/run")["archives"]
        # This one is for the schedule to run, and finds nothing.
        rule = {"resourceType": "*", "retentionDays": 365, "action": "delete"}
        self.send("POST /api/privacy/retention", rule | {"checkIntervalSecs": 1})

    def _reports(self):
        period = {"periodStart": "2020-01-01", "periodEnd": "2100-01-01"}
        self._make("draft report", "POST /api/audit/reports", period)
        final = self._make("final report", "POST /api/audit/reports", period | {"title": "Q1"})
        self.send(f"POST /api/audit/reports/{final['id']}/finalize")
        until(lambda: self.send("GET /api/audit?event_type=alert_fired")["events"])
