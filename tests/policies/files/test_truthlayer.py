"""TruthLayer's `policies.json`, and the days of its change windows."""

import json
from datetime import UTC, datetime

import pytest

from pdp.base.errors import SetupError
from pdp.engine import decide
from pdp.engine.request_body import read_request
from pdp.policies.files.offline import lint_policy, read_policy_file
from pdp.policies.files.truthlayer import read_governance_file
from tests.support.server import Server, new_workspace, run_pdp

WINDOWS = "/api/policy-templates/change_window/rules"
APPLY = {
    "actor": {"actor_id": "ann", "actor_type": "human"},
    "action": "apply",
    "resource": {"type": "proposal", "id": "p"},
}


@pytest.fixture
def written(tmp_path):
    def write(*rules):
        path = tmp_path / "policies.json"
        path.write_text(json.dumps({"rules": rules}, indent=1))
        return path

    return write


def window(days):
    return {"type": "change_window", "allowed_days": days}


def open_days(policy):
    noons = [datetime(2026, 6, day, 12, tzinfo=UTC) for day in range(1, 8)]
    permitted = (
        n for n in noons if decide(policy, read_request(APPLY), n.timestamp()).effect == "permit"
    )
    return " ".join(f"{noon:%a}" for noon in permitted)


def test_every_field_that_truthlayer_writes_is_read(written):
    egress = {"type": "egress_control", "max_sensitivity": "internal"}
    rules = [
        {"type": "min_approvals", "node_types": [], "min": 2},
        {"type": "required_reviewer_role", "node_types": [], "role": "infosec"},
        {"type": "agent_restriction", "blocked_actions": ["review", "apply"]},
        {"type": "agent_proposal_limit", "max_operations": 5, "max_content_length": 900},
        window([0, 1]) | {"allowed_hour_start": 9, "allowed_hour_end": 17},
    ]
    read = read_governance_file(written(*rules, egress | {"destinations": []}))
    assert len(read.objects) == 7
    assert read == read_governance_file(written(*rules, egress))


@pytest.mark.parametrize(
    ("days", "understood", "is_warned_of"),
    [
        ([0, 1, 2, 3, 4], "Mon Tue Wed Thu Fri", False),
        ([6, 0], "Mon Sun", False),
        (["Friday", " SAT ", "tues.", "Th"], "Tue Thu Fri Sat", False),
        (None, "Mon Tue Wed Thu Fri", False),
        ([], "", False),
        ([4], "Thu", True),
        ([1, 2, 3, 4, 5], "Mon Tue Wed Thu Fri", True),
        ([7], "Sun", True),
    ],
)
def test_the_days_of_a_change_window(written, days, understood, is_warned_of):
    read = read_policy_file(written(window(days)), (), with_defaults=False)
    assert open_days(read.policy) == understood
    kinds = [finding["kind"] for finding in lint_policy(read.policy, read.own_rules)]
    assert ("check_days" in kinds) is is_warned_of


def test_naming_the_days_keeps_the_rules_id(written):
    spellings = ([1, 5], [0, 4], ["mon", "fri"])
    ids = {read_governance_file(written(window(days))).objects[1].id for days in spellings}
    assert len(ids) == 1


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        ({"type": "egress_control", "destinations": ["x"]}, "destinations: is not supported"),
        ({"type": "min_approvals", "min": 1, "destinations": []}, "destinations: unknown"),
        ({"type": "min_approvals", "min": "2"}, "min: must be a whole number, without quotes"),
        (window([0, 7]), "allowed_days: has both 0 .* and 7"),
        (window([1, 8]), r"line 7: rules\[0\].allowed_days\[1\]: must be a day's name, or"),
        (window([1.5]), "a whole number"),
        (window([False]), "a whole number"),
        (window([[0]]), "a whole number"),
        (window(["mon", 4]), "names and numbers do not mix"),
        (window(["Mon-Fri"]), "the name of one day"),
        (window(["s"]), "the name of one day"),
        (window("monday"), "must be a list of days"),
        ({"type": "required_reviewer_role", "role": ""}, r"rules\[0\].role: must not be empty"),
        ({"type": "min_approvals", "min": 2, "nodeTypes": [" "]}, r"nodeTypes\[0\]: must not be"),
    ],
)
def test_a_doubtful_entry_is_refused_with_its_cause(written, entry, fault):
    with pytest.raises(SetupError, match=fault):
        read_governance_file(written(entry))


def test_padded_names_give_the_clean_files_rules(written):
    def rules(pad):
        return read_governance_file(
            written(
                {"type": pad("required_reviewer_role"), "role": pad("security")},
                {"type": "min_approvals", "min": 2, "node_types": [pad("policy")]},
                {"type": "agent_restriction", "blocked_actions": [pad("create")]},
                {"type": "change_window", "time_zone": pad("Europe/Kyiv")},
                {"type": "egress_control", "max_sensitivity": pad("public").upper()},
            )
        )

    assert rules(" {}\u00a0".format) == rules(str)


def test_the_lint_command_says_which_days_were_understood(written):
    linted = run_pdp("policy", "lint", written(window([4])))
    assert linted.returncode == 0
    assert "read as Thursday" in linted.stdout
    assert "there it means Friday" in linted.stdout


@pytest.mark.slow
def test_the_start_and_the_lint_route_say_which_days_were_understood(database, written):
    path = written(window([4]), window([0]), {"type": "egress_control", "destinations": []})
    with Server(**database.hardened, PDP_GOVERNANCE_FILE=str(path)) as server:
        (warning,) = server.logged("check_days")
        findings = server.client("reader").get("/api/policy-lint").json()
    assert "read as Thursday" in warning["cause"]
    assert [(f["ruleId"], f["message"]) for f in findings if f["kind"] == "check_days"] == [
        (warning["rule"], warning["cause"])
    ]


def test_days_are_the_same_after_an_export_an_import_and_a_rollback(server, admin):
    def doubted(client):
        findings = client.get("/api/policy-lint").json()
        return [finding["ruleId"] for finding in findings if finding["kind"] == "check_days"]

    for name, days in {"theirs": [0, 4], "named": ["sun"], "ours": [4]}.items():
        saved = admin.post(WINDOWS, json={"id": name, "parameters": {"allowed_days": days}}).json()
        assert ("check_days" in [w["kind"] for w in saved.get("warnings", ())]) is (name == "ours")
    exported = admin.get("/api/policies/export")
    assert '"UTC"]},[1,5]]' in exported.text
    other = server.client("admin", workspace=new_workspace())
    other.post("/api/policies/import", content=exported.content)
    other.post("/api/policies/reset")
    assert other.post("/api/policy-versions/1/rollback").json()["changed"] == 3
    assert other.get("/api/policies/export").text == exported.text
    assert doubted(admin) == doubted(other) == ["ours"]


def test_business_hours_take_names_but_no_day_0(admin):
    def made(days):
        body = {"parameters": {"tools": ["t"], "weekdays": days}}
        return admin.post("/api/policy-templates/business-hours/rules", json=body)

    assert made(["Sat", "Sun"]).json()["condition"] == made([6, 7]).json()["condition"]
    assert made([0]).json()["field"] == "parameters.weekdays[0]"
