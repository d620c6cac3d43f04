"""Short ways to write rules and proposals."""

VERSIONS, PROPOSALS, REPLAY = "/api/policy-versions", "/api/proposals", "/api/policies/replay"


def tool_is(name):
    return {"==": [{"var": "tool"}, name]}


def rule(id, action="ALLOW", condition=None, **fields):
    return {"id": id, "action": action, "condition": condition or tool_is(id), **fields}


def violated(response):
    assert response.status_code == 422, response.text
    return [violation["rule"] for violation in response.json()["violations"]]


def review(client, proposal, verdict="approve"):
    body = {"verdict": verdict, "revision": proposal["revision"]}
    return client.post(f"{PROPOSALS}/{proposal['id']}/review", json=body)


def propose(client, **changes):
    return client.post(PROPOSALS, json={"reason": "A test.", "changes": changes})


def govern(admin, template, **parameters):
    body = {"id": template, "parameters": parameters}
    made = admin.post(f"/api/policy-templates/{template}/rules", json=body)
    assert made.status_code == 201, made.text
    return made.json()
