import httpx
import pytest

from tests.support.server import EVALUATE, Server, run_pdp, until

FIRST = "rules:\n  - {id: from-file, action: ALLOW, condition: {'==': [{var: tool}, one]}}\n"


def counts(client):
    return client.get("/internal/pdp/policies").json()


@pytest.mark.slow
def test_the_file_is_followed_and_a_bad_one_changes_nothing(database, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(FIRST)
    with Server("--config", config, **database.hardened) as server:
        admin = server.client("admin")
        assert admin.decide({"tool": "one"})["rule_id"] == "from-file"

        config.write_text(FIRST.replace("one", "two"))
        until(lambda: admin.decide({"tool": "two"})["effect"] == "permit")
        assert admin.decide({"tool": "one"})["effect"] == "deny"
        version = counts(admin)["policy_version"]

        for n, (text, cause) in enumerate([(FIRST + "rulez: []\n", "line 3"), ("", "blank")]):
            config.write_text(text)
            (entry,) = until(lambda n=n: server.logged("config_rejected")[n:])
            assert str(config) in entry["cause"]
            assert cause in entry["cause"]
            assert "pdp_config_ok 0.0" in admin.get("/metrics").text
            answer = admin.decide({"tool": "two"})
            assert (answer["effect"], answer["policy_version"]) == ("permit", version)

        config.write_text("workspace: other\n" + FIRST)
        until(lambda: admin.get("/api/policies/from-file").status_code == 404)
        until(lambda: "pdp_config_ok 1.0" in admin.get("/metrics").text)
        assert len(admin.events(actor_id="pdp:config", event_type="policy_changed")) == 3


@pytest.mark.slow
def test_its_objects_are_read_only_and_outlast_replicas_without_a_file(database, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(FIRST)
    with Server("--config", config, **database.hardened) as server:
        admin = server.client("admin")
        rule = admin.get("/api/policies/from-file").json()
        assert rule["source"] == "config"
        attempts = [
            admin.put("/api/policies/from-file", json={"enabled": False}),
            admin.delete("/api/policies/from-file"),
            admin.post("/api/policies", json=rule),
            admin.post("/api/policies/import", json={"rules": [rule | {"priority": 1}]}),
        ]
        assert [response.status_code for response in attempts] == [409] * 4
        exported = admin.get("/api/policies/export").content
        assert admin.post("/api/policies/import", content=exported).json()["updated"] == 0
        assert counts(admin)["rules"] == 8
        assert len(admin.get("/api/redaction-patterns").json()) == 7
        assert admin.delete("/api/policies/pol-allow-search").is_success
        before = counts(admin)

    config.write_text("# The same content, saved another way.\n" + FIRST, encoding="utf-16")
    for arguments in (["--config", config], [], ["--dev"]):
        with Server(*arguments, **database.hardened) as server:
            assert counts(server.client("reader")) == before


def test_a_bad_file_stops_a_start_before_the_database_is_touched(database, tmp_path):
    (tmp_path / "config.yaml").write_text(
        "channel_policies:\n  - channel_id: c\n    microdao_id: m\n    blocked_user: [u]\n"
    )
    result = run_pdp("serve", "--port", 0, cwd=tmp_path, **database.hardened)
    assert result.returncode == 1
    assert "config.yaml, line 4" in result.stderr
    assert "blocked_users" in result.stderr
    assert "Traceback" not in result.stderr
    assert database.value("SELECT to_regclass('audit_log')") is None


@pytest.mark.slow
def test_a_daarion_service_needs_no_change(database):
    request = {
        "actor": {
            "actor_id": "user:93",
            "actor_type": "human",
            "microdao_ids": ["microdao:7"],
            "roles": ["member"],
        },
        "action": "send_message",
        "resource": {"type": "channel", "id": "channel-general"},
    }
    with Server("--dev", **database.hardened) as server:
        answer = httpx.post(server.url + EVALUATE, json=request).json()
        assert (answer["effect"], answer["reason"]) == ("permit", "channel_member")
        assert counts(server.anonymous)["channel_policies"] >= 1
        assert server.client("reader").get("/api/policy-lint").json() == []

        # Entities that come over REST are held to what the pack reads, like the file's.
        admin = server.client("admin")
        as_text = {"type": "microdao", "id": "m", "attributes": {"owners": "user:10"}}
        assert admin.post("/api/entities", json=as_text).status_code == 400
        admin.post("/api/policies/import", json={"entities": [{"type": "tool", "id": "t"}]})
        claim = {
            "actor": {"actor_id": "a", "actor_type": "agent"},
            "action": "exec_tool",
            "resource": {"type": "tool", "id": "t", "attributes": {"all_agents": True}},
        }
        assert admin.decide(claim)["reason"] == "tool_not_allowed"
    (row,) = database.sql(
        "SELECT * FROM security_audit WHERE actor_id = 'user:93' ORDER BY timestamp DESC LIMIT 10"
    )
    assert (row["resource_id"], row["decision"], row["reason"], row["context"]) == (
        "channel-general",
        "permit",
        "channel_member",
        "{}",
    )
