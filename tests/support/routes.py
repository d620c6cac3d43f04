"""Every route: who may call it, and a request that works. Nothing here is read from the code.

`{rule}` and the like stand for a real object's id, and `{new}` for an unused name.
"""

from typing import Any, NamedTuple

from tests.support.sample_workspace import CASE, FAR, NAMED, PERSON, SHARE, for_tool


class Who(NamedTuple):
    """Tokens, as `TYPE ROLE…`: the weakest that are let in, and the strongest that are not."""

    admitted: tuple[str, ...]
    refused: tuple[str, ...] = ()


_BESIDE = "evaluator auditor consent_manager"
_MACHINES = ("agent admin", "plugin admin", "device admin", "untyped admin")
_NOT_HUMAN = ("service admin", *_MACHINES)
_NO_MANAGER = f"human applier {_BESIDE}"
_NO_EVALUATOR = "service applier auditor consent_manager"

ANYONE = Who(())
ANY_TOKEN = Who(("human", "agent"))
ASKER = Who(("service evaluator",), (_NO_EVALUATOR, "human applier", "untyped applier"))
EVALUATOR = Who(("service evaluator",), (_NO_EVALUATOR, "agent applier"))
OBSERVER = Who(("human reader", "service evaluator"), ("human auditor consent_manager",))
READER = Who(("human reader", "agent reader"), (f"human {_BESIDE}",))
CONTRIBUTOR = Who(("human contributor", "agent contributor"), (f"human reader {_BESIDE}",))
REVIEWER = Who(("human reviewer",), (f"human contributor {_BESIDE}", *_NOT_HUMAN))
APPLIER = Who(("human applier",), (f"human reviewer {_BESIDE}", *_NOT_HUMAN))
ADMIN = Who(("human admin", "service admin"), (f"human applier {_BESIDE}", *_MACHINES))
AUDITOR = Who(("human auditor",), ("human applier evaluator consent_manager",))
HUMAN = Who(("human",), _NOT_HUMAN)
OWNER = Who(("human", "service consent_manager"), ("service applier evaluator auditor", *_MACHINES))
MANAGER = Who(("service consent_manager",), ("human applier evaluator auditor", *_MACHINES))
SHARER = Who(
    ("human relationship_manager", "service relationship_manager"),
    (_NO_MANAGER, "agent relationship_manager", *_MACHINES),
)
SHARE_READER = Who(
    ("service relationship_manager", "human reader", "human auditor"),
    ("service evaluator consent_manager", "agent"),
)
PLUGIN = Who(("plugin",), ("human admin", "service admin", "agent admin", "device admin"))
PARTY = Who(
    ("human reviewer", "service evaluator"),
    ("human contributor auditor consent_manager", _NO_EVALUATOR, "agent admin"),
)


class Route(NamedTuple):
    line: str
    who: Who
    body: Any = None
    status: int = 200
    abroad: int | None = None
    """What an admin of another workspace gets. Default: 404 if the address names an object."""

    @property
    def method(self):
        return self.line.split()[0]

    @property
    def address(self):
        return self.line.split()[1]

    @property
    def status_abroad(self):
        names_an_object = set(NAMED.findall(self.address)) - {"new"}
        return self.abroad or (404 if names_an_object else self.status)

    def is_for(self, method, path):
        """Whether this is an entry for the route with that pattern."""
        ours, theirs = self.address.partition("?")[0].split("/"), path.split("/")
        return (method, len(theirs)) == (self.method, len(ours)) and all(
            other == own or (other[:1] == "{" and (own[:1] == "{" or own in _WORDS))
            for own, other in zip(ours, theirs, strict=True)
        )


# Those that stand for a parameter in an address below.
_WORDS = ("doc", "rule", "analytics")

_CALL = {"tool": "search", "args": {"n": 1}, "context": {}}
_NATIVE = {
    "actor": {"actor_id": PERSON, "actor_type": "human", "roles": ["member"]},
    "action": "read",
    "resource": {"type": "doc", "id": "{entity}"},
}
_AUTHZEN = {
    "subject": {"type": "user", "id": PERSON},
    "action": {"name": "read"},
    "resource": {"type": "doc", "id": "d"},
}
_RULE = {"id": "{new}", "action": "ALLOW", "condition": for_tool("{new}")}
_PROPOSAL = {"reason": "Needed", "changes": {"rules": [_RULE]}}
_ALERT = {"name": "Denials", "threshold": 5, "window": "5m"}
_RETENTION = {"resourceType": "doc", "retentionDays": 30, "action": "delete"}


def _objects(path, one, created, patch, *, put_abroad=404):
    return [
        Route(f"GET {path}", READER),
        Route(f"POST {path}", ADMIN, created, 201),
        Route(f"GET {path}/{one}", READER),
        Route(f"PUT {path}/{one}", ADMIN, patch, abroad=put_abroad),
        Route(f"DELETE {path}/{one}", ADMIN),
    ]


_DECISIONS = [
    Route("POST /internal/pdp/evaluate", ASKER, _NATIVE),
    Route("POST /evaluate", ASKER, _CALL),
    Route("POST /internal/pdp/evaluations", ASKER, {"evaluations": [_CALL, {}]}),
    Route("POST /internal/pdp/plan", ASKER, _NATIVE | {"resource": {"type": "doc"}}),
    Route("POST /access/v1/evaluation", ASKER, _AUTHZEN),
    Route("POST /access/v1/evaluations", ASKER, _AUTHZEN | {"evaluations": [{}]}),
    Route("POST /access/v1/search/subject", EVALUATOR, _AUTHZEN),
    Route("POST /access/v1/search/resource", EVALUATOR, _AUTHZEN | {"page": {"limit": 1}}),
    Route("POST /access/v1/search/action", EVALUATOR, _AUTHZEN),
    Route("POST /api/decisions/{decision}/result", EVALUATOR, {"status": "success"}),
    Route("POST /api/redact", EVALUATOR, {"data": "a@example.com", "mode": "placeholder"}),
    Route("POST /api/redact", EVALUATOR, {"data": 1, "patterns": ["{pattern}"]}, abroad=400),
    Route("POST /api/rehydrate", EVALUATOR, {"data": "a", "placeholders": {}}),
    Route("POST /api/privacy/scan", EVALUATOR, {"text": "a@example.com"}),
    Route("POST /api/privacy/check", EVALUATOR, {"mode": "confidential", "content": "a"}),
    Route("GET /api/approval-requests?status=all", REVIEWER),
    Route("GET /api/approval-requests/{approval}", PARTY),
    Route("POST /api/approval-requests/{approval}/approve", REVIEWER, {"comment": "Fine"}),
    Route("POST /api/approval-requests/{approval}/deny", REVIEWER, {"comment": "No"}),
    Route("POST /api/approval-requests/{approval}/cancel", PARTY),
]

_POLICY = [
    *_objects("/api/policies", "{rule}", _RULE, {"priority": 1}),
    *_objects("/api/entities", "doc/{entity}", {"type": "doc", "id": "{new}"}, {"attributes": {}}),
    *_objects(
        "/api/redaction-patterns", "{pattern}", {"name": "A", "pattern": "zz"}, {"name": "B"}
    ),
    *_objects(
        "/api/relation-types",
        "{relation_type}",
        {"id": "{new}", "relations": {"viewer": "direct"}},
        {"relations": {"owner": "direct"}},
    ),
    Route("GET /api/relationships?resourceType={relationship}", SHARE_READER, abroad=200),
    Route("POST /api/relationships", SHARER, {"write": [SHARE]}, abroad=400),
    *_objects(
        "/api/definitions", "{definition}", {"id": "{new}", "when": "true"}, {"when": "false"}
    ),
    *_objects("/api/plugin-groups", "{group}", {"id": "{new}", "pluginIds": []}, {"pluginIds": []}),
    *_objects(
        "/api/plugin-manifests",
        "{manifest}",
        {"id": "{new}", "permissions": []},
        {"permissions": ["tool:*"]},
    ),
    *_objects("/api/policy-tables", "{table}", {"tests": [CASE | {"name": "A"}]}, {}),
    *_objects(
        "/api/policy-templates",
        "{template}",
        {"name": "A", "rule": {"action": "BLOCK", "condition": False}},
        {"name": "B"},
    ),
    # A category and a setting exist in every workspace, so there PUT makes that workspace's own.
    *_objects(
        "/api/active-providers",
        "{provider}",
        {"category": "{new}", "pluginId": "a"},
        {"pluginId": "b"},
        put_abroad=200,
    ),
    Route("GET /api/policy-settings", READER),
    Route("GET /api/policy-settings/{setting}", READER),
    Route("PUT /api/policy-settings/{setting}", ADMIN, {"value": False}, abroad=200),
    Route("DELETE /api/policy-settings/{setting}", ADMIN),
    Route("POST /api/policy-settings", ADMIN, {"id": "require_proposals", "value": False}, 201),
    Route("POST /api/policy-templates/{template}/rules", ADMIN, {"parameters": {"tool": "t"}}, 201),
    Route("PUT /api/plugin-manifest", PLUGIN, {"permissions": ["tool:*"]}),
    Route("POST /api/policies/bulk", ADMIN, {"ids": ["{rule}"], "enabled": False}, abroad=404),
    Route("POST /api/policies/import", ADMIN, {"rules": [_RULE]}),
    Route("GET /api/policies/export?full=true", READER),
    Route("GET /internal/pdp/policies", OBSERVER),
]

_GOVERNANCE = [
    Route("GET /api/policy-versions", READER),
    Route("GET /api/policy-versions/{version}", READER),
    Route("GET /api/policy-versions/{version}/compare/{version}", READER),
    Route("POST /api/explain", READER, _NATIVE),
    Route("GET /api/decisions/{decision}/explanation", AUDITOR),
    Route("GET /api/policy-lint", READER),
    Route("POST /api/policies/replay", AUDITOR, {"rules": [_RULE | {"condition": True}]}),
    Route("POST /api/policies/replay", AUDITOR, {"remove": ["{rule}"]}, abroad=400),
    Route("GET /api/proposals", READER),
    Route("POST /api/proposals", CONTRIBUTOR, _PROPOSAL, 201),
    Route("GET /api/proposals/{proposal}", READER),
    Route("GET /api/proposals/{proposal}/assessment", REVIEWER),
    Route("PUT /api/proposals/{own_proposal}", CONTRIBUTOR, _PROPOSAL),
    Route("POST /api/proposals/{own_proposal}/withdraw", CONTRIBUTOR),
    Route("POST /api/proposals/{proposal}/review", REVIEWER, {"verdict": "reject", "revision": 1}),
    Route("POST /api/proposals/{approved_proposal}/apply", APPLIER),
]

_AUDIT = [
    # Without `auditor`, these give only the events about the caller's own data.
    Route("GET /audit", ANY_TOKEN),
    Route("GET /api/audit?id={decision}", ANY_TOKEN, abroad=200),
    Route("GET /api/audit/summary", ANY_TOKEN),
    Route("GET /api/audit/provenance/rule/{rule}", ANY_TOKEN, abroad=200),
    Route("GET /api/audit-logs", ANY_TOKEN),
    Route("GET /api/audit-logs/recent", ANY_TOKEN),
    Route("GET /api/audit-logs/{decision}", ANY_TOKEN),
    Route("GET /api/audit-stats", ANY_TOKEN),
    Route("POST /api/audit", EVALUATOR, {"action": "delete"}, 201),
    Route("GET /audit/export?format=json", AUDITOR),
    Route("GET /api/audit/checkpoint", AUDITOR),
    Route("GET /api/audit/keys", AUDITOR),
    Route("GET /api/audit/proofs/inclusion/{decision}", AUDITOR),
    Route("GET /api/audit/proofs/consistency?from=1", AUDITOR, abroad=400),
    Route("POST /api/audit/verify", AUDITOR, {}),
    Route("GET /api/audit/reports", AUDITOR),
    Route("POST /api/audit/reports", AUDITOR, FAR, 201),
    Route("GET /api/audit/reports/{report}", AUDITOR),
    Route("DELETE /api/audit/reports/{report}", AUDITOR),
    Route("POST /api/audit/reports/{report}/finalize", AUDITOR),
    Route("POST /api/audit/reports/{final_report}/archive", AUDITOR),
    Route("GET /api/audit/alert-rules", ADMIN),
    Route("POST /api/audit/alert-rules", ADMIN, _ALERT, 201),
    Route("DELETE /api/audit/alert-rules/{alert_rule}", ADMIN),
    Route("POST /api/audit/check-alerts", ADMIN),
    Route("GET /api/webhooks", ADMIN),
    # The server allows no host.
    Route("POST /api/webhooks", ADMIN, {"url": "https://hooks.invalid/"}, 400),
    Route("DELETE /api/webhooks/{webhook}", ADMIN),
]

_PRIVACY = [
    Route("GET /api/privacy/consents", OWNER),
    Route("GET /api/privacy/consents?ownerId=user:2", MANAGER),
    Route("POST /api/privacy/consents", OWNER, {"purpose": "handoff"}, 201),
    Route("POST /api/privacy/consents", MANAGER, {"purpose": "handoff", "ownerId": "user:2"}, 201),
    Route("POST /api/privacy/consents/{consent}/credential", OWNER, {"did": "did:a:b"}, 201),
    Route("POST /api/privacy/consents/verify", ANY_TOKEN, {"credential": "{credential}"}),
    Route("DELETE /api/privacy/consents/analytics", OWNER),
    Route("GET /api/privacy/ai", OWNER),
    Route("PUT /api/privacy/ai", OWNER, {"monthlyBudget": "20.00"}),
    Route("GET /api/privacy/vault", OWNER),
    Route("PUT /api/privacy/vault/{new}", OWNER),
    Route("DELETE /api/privacy/vault/{secret}", OWNER),
    Route("GET /api/devices", OWNER),
    Route("POST /api/devices", OWNER, {"name": "Phone"}, 201),
    Route("DELETE /api/devices/{device}", OWNER),
    Route("GET /api/privacy/dashboard", HUMAN),
    Route("GET /api/privacy/export", HUMAN),
    Route(f"GET /admin/dsar/export?subject={PERSON}", ADMIN),
    Route("GET /admin/legal-holds", ADMIN),
    Route("POST /admin/legal-holds", ADMIN, {"subject": "{new}", "reason": "A case"}, 201),
    Route("DELETE /admin/legal-holds/{hold}", ADMIN),
    Route("GET /api/privacy/retention", ADMIN),
    Route("POST /api/privacy/retention", ADMIN, _RETENTION, 201),
    Route("PATCH /api/privacy/retention/{retention}", ADMIN, {"enabled": False}),
    Route("DELETE /api/privacy/retention/{retention}", ADMIN),
    Route("POST /api/privacy/retention/{retention}/run", ADMIN, {}),
]

_OPERATION = [
    Route("GET /health", ANYONE),
    Route("GET /ready", ANYONE),
    Route("GET /.well-known/authzen-configuration", ANYONE),
    Route("GET /metrics", OBSERVER),
]

_FILES = [
    Route("GET /openapi.json", ANYONE),
    Route("GET /docs", ANYONE),
    Route("GET /docs/oauth2-redirect", ANYONE),
    Route("GET /docs/static/favicon.png", ANYONE),
    Route("GET /console/static/icon.svg", ANYONE),
]

_EDITED = {"action": "ALLOW", "condition": "false", "priority": "1", "_intent": "check"}
_PATTERN = {"name": "A", "pattern": "zz", "replacement": "", "sample": "a"}
_TRIED = {"request": '{"tool": "t"}'}

CONSOLE = [
    Route("GET /console/", ANYONE, status=303),
    Route("GET /console/sign-in", ANYONE),
    Route("POST /console/sign-in", ANYONE, {"token": "nonsense"}, 400),
    Route("POST /console/sign-out", ANYONE, {}, 303),
    Route("GET /console/{new}", ANY_TOKEN, status=404),
    Route("GET /console", Who(("human auditor", "human reviewer"), ("service evaluator",))),
    Route("GET /console/approvals", REVIEWER),
    Route("POST /console/approvals?id={approval}", REVIEWER, {"_intent": "deny"}, 303),
    Route("GET /console/rules", READER),
    Route("POST /console/rules/switch?id={rule}", ADMIN, {"enabled": "false"}, 303),
    Route("GET /console/rules/edit?id={rule}", READER),
    Route("POST /console/rules/edit", CONTRIBUTOR, _EDITED | {"id": "{new}"}),
    Route("POST /console/rules/edit?id={rule}", CONTRIBUTOR, _EDITED | {"_etag": "old"}, 412),
    Route("GET /console/rules/templates", CONTRIBUTOR),
    Route("GET /console/rules/template?id={template}", CONTRIBUTOR),
    Route("POST /console/rules/template?id={template}", CONTRIBUTOR, {"tool": "t"}),
    Route("GET /console/versions", READER),
    Route("GET /console/version?number={version}", READER),
    Route(
        "POST /console/version?number={version}",
        CONTRIBUTOR,
        {"_intent": "propose", "why": "It was better"},
        303,
        abroad=400,
    ),
    Route("POST /console/version?number={version}&against=1", ADMIN, {}, 409, abroad=409),
    Route("GET /console/proposals", READER),
    Route("GET /console/proposal?id={proposal}", READER),
    Route("POST /console/proposal?id={own_proposal}", CONTRIBUTOR, {"_intent": "withdraw"}, 303),
    Route(
        "POST /console/proposal?id={proposal}",
        REVIEWER,
        {"_intent": "approve", "_revision": "1"},
        303,
    ),
    Route("POST /console/proposal?id={approved_proposal}", APPLIER, {"_intent": "apply"}, 303),
    Route("GET /console/playground", READER),
    Route(
        "GET /console/playground?id={decision}",
        Who(("human reader auditor",), ("human applier evaluator", "human auditor")),
    ),
    Route("POST /console/playground", READER, _TRIED),
    Route("POST /console/playground", ADMIN, _TRIED | {"_intent": "save", "_seen": "old"}, 409),
    Route("POST /console/playground/remove", ADMIN, {"_table": "{table}"}, 303, abroad=404),
    Route("GET /console/redaction?id={pattern}", READER),
    Route("POST /console/redaction", READER, _PATTERN),
    Route("POST /console/redaction", ADMIN, _PATTERN | {"_intent": "save"}, 303),
    Route("POST /console/redaction/switch?id={pattern}", ADMIN, {"enabled": "false"}, 303),
    Route("GET /console/audit", AUDITOR),
    Route("GET /console/audit/event?id={decision}", AUDITOR),
    Route("POST /console/audit/export", AUDITOR, {}),
    Route("POST /console/audit/verify", AUDITOR, {}),
    Route("GET /console/audit/reports", AUDITOR),
    Route("POST /console/audit/reports", AUDITOR, FAR, 303),
    Route("GET /console/audit/report?id={report}", AUDITOR),
    Route("POST /console/audit/report?id={report}", AUDITOR, {"_intent": "deleted"}, 303),
    Route("GET /console/audit/alerts", AUDITOR),
    Route("POST /console/audit/alerts", ADMIN, _ALERT, 303),
    Route("POST /console/audit/alerts/delete?id={alert_rule}", ADMIN, {}, 303),
    Route("GET /console/privacy", HUMAN),
    Route("POST /console/privacy/consent", HUMAN, {"purpose": "indexing", "_intent": "grant"}, 303),
    Route("POST /console/privacy/ai", HUMAN, {"monthlyBudget": "5"}, 303),
    Route("POST /console/privacy/redaction", HUMAN, {"_intent": "add", "detectors": "email"}, 303),
    Route("POST /console/privacy/confirm?id={approval}", REVIEWER, {"_intent": "deny"}, 303),
    Route("POST /console/privacy/device?id={device}", HUMAN, {}, 303),
    Route("POST /console/privacy/export", HUMAN, {}),
    Route("GET /console/privacy/erase", HUMAN),
    Route("POST /console/privacy/erase", HUMAN, {"confirmation": "erase"}),
]

# These take away what other entries name, so they come last.
SWEEPING = [
    Route("DELETE /api/privacy/data", HUMAN),
    Route("POST /admin/dsar/erase", ADMIN, {"subject": PERSON}),
    Route("POST /api/policy-versions/{version}/rollback", ADMIN),
    Route("POST /api/policies/reset", ADMIN),
]
API = [*_DECISIONS, *_POLICY, *_GOVERNANCE, *_AUDIT, *_PRIVACY, *_OPERATION]
ROUTES = [*API, *_FILES, *CONSOLE, *SWEEPING]
