"""Consents as the Privacy Gate and Made Open spell them."""

import pytest

CONSENTS = "/api/privacy/consents"


@pytest.fixture
def manager(server, workspace):
    return server.client("consent_manager", sub="router", type="service", workspace=workspace)


def statuses(client, query):
    response = client.get(f"{CONSENTS}?{query}")
    assert response.status_code == 200, response.text
    return [record["status"] for record in response.json()]


def test_a_row_of_the_privacy_gate_is_given_listed_and_withdrawn(manager):
    row = {
        "id": "5d1b6a0e-7c55-4c0b-9d53-0f5f3c1f7a11",
        "user_id": "ann",
        "consent_type": "handoff",
        "target_agent": "nutra",
        "granted_at": "2025-01-19T10:00:00Z",
        "expires_at": None,
        "revoked_at": None,
        "context_hash": "abc",
    }
    given = manager.post(CONSENTS, json=row).json()
    assert (given["ownerId"], given["purpose"], given["granted"]) == ("ann", "handoff", True)
    assert given["grantedAt"] == given["createdAt"] != row["granted_at"]
    assert statuses(manager, "user_id=ann&consent_type=handoff") == ["active"]
    assert statuses(manager, "userId=ann&consentType=indexing") == []
    withdrawn = manager.delete(f"{CONSENTS}/handoff?user_id=ann&target_agent=nutra")
    assert withdrawn.json()["withdrawn"] == 1


def test_a_revoked_row_never_grants(manager):
    row = {"user_id": "ann", "consent_type": "indexing"}
    manager.post(CONSENTS, json=row)
    assert manager.post(CONSENTS, json=row | {"revoked_at": "2025-02-01"}).status_code == 201
    assert statuses(manager, "user_id=ann") == ["withdrawn", "withdrawn"]


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"purpose": "analytics"}, "purpose"),
        ({"granted_at": "2999-01-01"}, "granted_at"),
        ({"revokedAt": "2025-01-01", "granted": True}, "revokedAt"),
        ({"target_agent": " "}, "target_agent"),
    ],
)
def test_a_doubtful_consent_is_refused(manager, more, field):
    response = manager.post(CONSENTS, json={"consent_type": "handoff", "user_id": "ann", **more})
    assert (response.status_code, response.json()["field"]) == (400, field)


def test_user_id_names_another_only_for_a_consent_manager(server, workspace, manager):
    bob = server.client(sub="bob", workspace=workspace)
    assert bob.post(CONSENTS, json={"consent_type": "handoff", "user_id": "bob"}).is_success
    assert bob.post(CONSENTS, json={"consent_type": "handoff", "user_id": "ann"}).status_code == 403
    assert bob.get(f"{CONSENTS}?user_id=ann").status_code == 403
    assert manager.get(f"{CONSENTS}?user_id=ann&ownerId=bob").status_code == 400
    manager.put("/api/privacy/ai?user_id=bob", json={"confirmWrites": True})
    assert bob.get("/api/privacy/ai").json()["confirmWrites"] is True


def test_a_padded_target_is_withdrawn_from(manager):
    manager.post(CONSENTS, json={"purpose": "handoff", "ownerId": "ann ", "targetAgent": "nutra"})
    assert manager.delete(f"{CONSENTS}/handoff?ownerId=ann&targetAgent=+nutra").json()["withdrawn"]
