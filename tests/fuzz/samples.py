"""A valid policy that uses every field, for the fuzz tests to damage."""

SHARE = {
    "resource": {"type": "doc", "id": "d"},
    "relation": "viewer",
    "subject": {"type": "doc", "id": "e", "relation": "viewer"},
    "expiresAt": "2027-01-01T00:00:00Z",
}
POLICY = {
    "rules": [
        {
            "id": "asks",
            "action": "REQUIRE_APPROVAL",
            "condition": {"and": [{"==": [{"var": "tool"}, "t"]}, {"<": [{"var": "args.n"}, 5]}]},
            "description": "d",
            "priority": 1,
            "enabled": True,
            "reason": "r",
            "obligations": {"a": 1},
            "category": "c",
            "tags": ["t"],
            "pluginId": "p",
            "approval": {
                "stages": [{"count": 1, "role": "reviewer"}],
                "expiresIn": "36500d",
                "escalateAfter": "1h",
                "escalateTo": "admin",
            },
            "limit": {"max": 5, "per": "1h", "by": ["actor.actor_id"], "cost": {"var": "args.n"}},
            "detectors": ["email"],
            "requiresConsent": "analytics",
        },
        {"id": "text", "action": "ALLOW", "when": 'defs.small && tool in ["t"]'},
        {"id": "shared", "action": "ALLOW", "condition": {"related": ["viewer", "doc", "d"]}},
    ],
    "relationTypes": [
        {
            "id": "doc",
            "description": "d",
            "relations": {
                "parent": "direct",
                "viewer": "direct or (parent and viewer from parent)",
            },
        }
    ],
    "definitions": [{"id": "small", "when": "args.n < 5", "description": "d"}],
    "entities": [
        {"type": "doc", "id": "d", "attributes": {"roles": []}, "parent": {"type": "a", "id": "b"}}
    ],
    "redactionPatterns": [{"id": "p", "name": "n", "pattern": "a+", "replacement": "r"}],
    "activeProviders": [{"category": "c", "pluginId": "p"}],
    "pluginGroups": [{"id": "g", "pluginIds": ["p"]}],
    "pluginManifests": [{"id": "m", "permissions": ["tool:*"], "requires": {"tool:a": "key"}}],
    "tables": [
        {
            "id": "t",
            "relationships": [SHARE],
            "tests": [
                {
                    "name": "n",
                    "request": {"tool": "u", "args": {}, "context": {"mode": "public"}},
                    "expect": {"effect": "deny"},
                    "now": "2026-01-01",
                    "consents": ["analytics"],
                    "relationships": [SHARE],
                }
            ],
        }
    ],
    "settings": [{"id": "require_proposals", "value": False}],
    "templates": [
        {
            "id": "t",
            "name": "n",
            "parameters": {"n": {"type": "number", "default": 1, "minimum": 0, "maximum": 9}},
            "rule": {"action": "BLOCK", "condition": {">": [{"var": "args.n"}, {"param": "n"}]}},
        }
    ],
}
