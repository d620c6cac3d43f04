"""A workspace with something to show on every page."""

from urllib.parse import urlencode

from pdp.engine.cel import as_literal
from tests.support.conditions import var_is

OWNER = "user:ada"


def furnish(server, workspace, mark=""):
    """`mark` ends every text that a user chooses. Returns the address of each page, by name."""

    def client(*roles, **claims):
        made = server.client(*roles, workspace=workspace, **claims)
        made.timeout = 300
        return made

    def sent(response):
        assert response.is_success, response.text
        return response.json()

    admin, owner = client("admin", sub=f"user:grace{mark}"), client(sub=OWNER + mark)
    refund, mail, agent = f"refund{mark}", f"read_email{mark}", f"support-bot{mark}"
    large = {">": [{"var": "args.amount"}, 200]}
    edits = [
        var_is("resource.type", "document"),
        {"in": [{"var": "action"}, ["read", "write"]]},
        var_is("actor.attributes.team", {"var": "resource.attributes.team"}),
    ]
    rules = [
        ("no-outbound-mail", "BLOCK", 200, var_is("tool", "send_email"), "No agent sends mail."),
        ("large-refunds", "REQUIRE_APPROVAL", 150, {"and": [var_is("tool", refund), large]}, ""),
        ("mask-mail", "REDACT", 100, var_is("tool", mail), "Hide personal data in messages."),
        ("small-refunds", "ALLOW", 50, var_is("tool", refund), "Agents settle the rest."),
        ("team-documents", "ALLOW", 10, {"and": edits}, "A team works on its own documents."),
        ("models", "ALLOW", 0, var_is("resource.type", "llm"), "Within the owner's terms."),
    ]
    for name, action, priority, condition, text in rules:
        fields = {"description": (text or "Finance signs off above 200.") + mark, "tags": []}
        fields |= {"category": f"billing{mark}"} if "refund" in name else {}
        admin.add_rule(name + mark, action, condition, priority=priority, **fields)
    pattern = {"id": "tickets", "name": f"Tickets{mark}", "pattern": r"TCK-\d+"}
    template = {
        "id": "own",
        "name": f"Block a tool{mark}",
        "parameters": {f"tool{mark}": {"type": "string", "description": f"Its name.{mark}"}},
        "rule": {"action": "BLOCK", "condition": var_is("tool", {"param": f"tool{mark}"})},
    }
    case = {"name": f"No mail{mark}", "request": {"tool": "send_email"}}
    quoted = as_literal(f"night{mark}")
    late = f'tool == "deploy"\n&& args.note != {quoted}\n&& defs.is_late'
    policy = {
        "redactionPatterns": [pattern | {"replacement": f"[TICKET]{mark}"}],
        "pluginManifests": [{"id": f"calendar{mark}", "permissions": [f"data:read:events{mark}"]}],
        "templates": [template],
        "definitions": [{"id": "is_late", "when": f"now.hour > 20 || tool == {quoted}"}],
        "rules": [{"id": "late", "action": "BLOCK", "priority": 300, "when": late}],
        "tables": [{"id": "mail", "tests": [case | {"expect": {"effect": "deny"}}]}],
    }
    sent(admin.post("/api/policies/import", json=policy))
    why = {"X-Change-Reason": f"Finance asked for it.{mark}"}
    limit = {"limit": {"max": 100, "per": "1h", "by": ["agent"]}}
    sent(admin.post("/api/policies/bulk", json={"ids": [f"models{mark}"], "enabled": True}))
    current = next(r for r in admin.get("/api/policies").json() if "small" in r["id"])
    changed = {"rules": [current | limit | {"priority": 60}]}
    version = sent(admin.post("/api/policies/import", json=changed, headers=why))["policyVersion"]

    sent(owner.post("/api/privacy/consents", json={"purpose": "ai_processing"}))
    sent(owner.post("/api/privacy/consents", json={"purpose": "handoff", "targetAgent": agent}))
    terms = {"monthlyBudget": "20.00", "domains": {f"health{mark}": "local", "*": "cloud"}}
    hide = [{"model": f"openai:*{mark}", "detectors": ["email", "phone"]}]
    sent(owner.put("/api/privacy/ai", json=terms | {"redact": hide}))
    sent(owner.post("/api/devices", json={"name": f"Work phone{mark}"}))
    alert = {"name": f"Many denials{mark}", "threshold": 2, "window": "5m", "groupBy": ["actor_id"]}
    sent(admin.post("/api/audit/alert-rules", json=alert | {"filter": {"decision": "deny"}}))

    def call(tool, **args):
        context = {"owner_id": OWNER + mark}
        return admin.decide({"tool": tool, "agent": agent, "args": args, "context": context})

    call("send_email", to="jo@example.com")
    call(mail, folder=f"inbox{mark}")
    call(refund, amount=35)
    call(f"list_events{mark}")
    call(refund, amount=1250, order=f"A-20817{mark}", note="Damaged in transit")
    decision = call(refund, amount=480, order=f"A-20954{mark}")["decision_id"]
    admin.decide(
        {
            "actor": {"actor_id": f"assistant{mark}", "actor_type": "service"},
            "action": "execute",
            "resource": {"type": "llm", "id": "mistral:large"},
            "args": {"domains": ["work"], "estimated_cost": "7.40"},
            "context": {"owner_id": OWNER + mark},
        }
    )
    sent(admin.post("/api/audit/check-alerts"))
    events = {"id": f"calendar{mark}", "action": "ALLOW"}
    proposed = {
        "title": f"Let agents list events{mark}",
        "reason": f"The calendar helper is refused all day.{mark}",
        "sources": [f"TCK-4821{mark}"],
        "changes": {"rules": [events | {"condition": var_is("tool", f"list_events{mark}")}]},
    }
    author = client("contributor", type="agent", sub=agent)
    proposal = sent(author.post("/api/proposals", json=proposed))["id"]
    period = {"title": f"This quarter{mark}", "from": "2026-01-01", "to": "2099-01-01"}
    report = sent(admin.post("/api/audit/reports", json=period))["id"]
    sent(admin.post("/api/audit/verify"))

    pages = {
        "overview": ("", {}),
        "approvals": ("/approvals", {}),
        "rules": ("/rules", {}),
        "editor": ("/rules/edit", {"id": f"large-refunds{mark}"}),
        "templates": ("/rules/templates", {}),
        "template": ("/rules/template", {"id": "own"}),
        "versions": ("/versions", {}),
        "version": ("/version", {"number": version - 1, "against": version}),
        "proposals": ("/proposals", {}),
        "proposal": ("/proposal", {"id": proposal}),
        "playground": ("/playground", {"id": decision}),
        "redaction": ("/redaction", {"id": "tickets"}),
        "audit": ("/audit", {}),
        "event": ("/audit/event", {"id": decision}),
        "reports": ("/audit/reports", {}),
        "report": ("/audit/report", {"id": report}),
        "alerts": ("/audit/alerts", {}),
        "privacy": ("/privacy", {}),
        "erasure": ("/privacy/erase", {}),
    }
    return {
        name: f"/console{path}?{urlencode(query)}".removesuffix("?")
        for name, (path, query) in pages.items()
    }
