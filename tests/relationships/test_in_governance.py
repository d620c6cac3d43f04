"""Relationships in explanations, replay, decision tables, the lint and proposals."""

import pytest
import yaml

from tests.governance.helpers import REPLAY, VERSIONS, propose, review
from tests.support.forms import crawl, visitor
from tests.support.relationships import ANN_TO_PLAN, DRIVE, RELATIONSHIPS, Drive, asking, link
from tests.support.server import run_pdp, token

ANN, BOB = ((f"user/{name}", "viewer", "document/plan") for name in ("ann", "bob"))
IN_WORDS = (
    "ann is a member of group sales, which is a viewer of folder q3, "
    "which is a parent of document plan"
)
BY_RELATION = {"id": "by-relation", "action": "ALLOW", "when": "related(action)"}


def document(**relations):
    return DRIVE[2] | {"relations": DRIVE[2]["relations"] | relations}


def test_a_past_decision_is_explained_from_its_record(server):
    drive = Drive(server, *ANN_TO_PLAN)
    ann, bob = (drive.decide(*question)["decision_id"] for question in (ANN, BOB))
    now = drive.admin.post("/api/explain", json=asking(*ANN)).json()
    drive.delete(ANN_TO_PLAN[0])
    drive.write("user/bob member group/sales")

    then, denied = (drive.admin.get(f"/api/decisions/{i}/explanation").json() for i in (ann, bob))

    assert then["relationships"] == now["relationships"]
    (said,) = then["relationships"]
    assert (said["text"], then["rules"][0]["result"]) == (IN_WORDS, "true")
    assert said["chain"] == [link(text.replace("user/", "human/")) for text in ANN_TO_PLAN]
    assert (denied["relationships"][0]["related"], denied["rules"][0]["result"]) == (False, "false")


def test_the_console_shows_the_chain_as_text(server):
    group = "group/<i>\u202e"
    drive = Drive(server, f"user/ann member {group}", f"{group}#member viewer document/plan")
    decision_id = drive.decide(*ANN)["decision_id"]
    drive.plan("user/ann", "viewer", "document")

    pages = crawl(visitor(server, token("admin", workspace=drive.workspace)))

    assert {page.status for page in pages.values()} == {200}
    assert not any("\u202e" in page.text for page in pages.values())
    shown = " ".join(page.text for address, page in pages.items() if decision_id in address)
    assert "ann is a member of group <i>\\u202e, which is a viewer of document plan" in shown


def test_replay_uses_the_recorded_answers_and_skips_what_it_would_guess(server):
    drive = Drive(server, *ANN_TO_PLAN)
    drive.decide(*ANN)
    drive.decide(*BOB)
    drive.delete(ANN_TO_PLAN[0])

    def replay(**change):
        report = drive.admin.post(REPLAY, json=change).json()
        return [report[key] for key in ("replayed", "skipped", "newlyPermitted", "newlyDenied")]

    assert replay(remove=["by-relation"]) == [2, 0, 0, 1]
    assert replay(rules=[BY_RELATION | {"when": '!related("viewer")'}]) == [2, 0, 1, 1]
    assert replay(rules=[BY_RELATION | {"when": 'related("editor")'}]) == [0, 2, 0, 0]
    # Ann's recorded chain still gives the wider relation. Nobody looked for Bob's bans.
    wider = document(viewer="direct or banned or viewer from parent")
    assert replay(relationTypes=[wider]) == [1, 1, 0, 0]
    assert replay(relationTypes=[document(viewer="direct")]) == [0, 2, 0, 0]


def test_answers_that_masking_has_cut_are_skipped(server):
    """So many ids look like secrets that the masking runs out of budget, and masks whole lists."""
    files = [f"password-{n}" for n in range(100)]
    drive = Drive(
        server,
        "user/ann viewer folder/password:0",
        *(f"folder/password:{n} parent folder/password:{n + 1}" for n in range(4)),
        *(f"folder/password:4 parent document/{name}" for name in files),
        rules=[BY_RELATION | {"when": 'args.files.all(f, related("viewer", "document", f))'}],
    )
    decision_id = drive.decide(*ANN, args={"files": files})["decision_id"]
    assert "relationships" in str(drive.admin.events(id=decision_id)[0]["details"]["masked"])

    report = drive.admin.post(REPLAY, json={"rules": [BY_RELATION | {"id": "other"}]})

    assert (report.status_code, report.json()["skipped"]) == (200, 1)
    assert drive.admin.get(f"/api/decisions/{decision_id}/explanation").status_code == 200


TABLE = {
    "relationships": [*map(link, ANN_TO_PLAN)],
    "tests": [
        {"name": "ann", "request": asking(*ANN), "expect": {"effect": "permit"}},
        {"name": "bob", "request": asking(*BOB), "expect": {"effect": "deny"}},
        *(
            {
                "name": f"bob on {day}",
                "now": day,
                "relationships": [link("user/bob editor document/plan", expiresAt="2030-06-01")],
                "request": asking(*BOB),
                "expect": {"effect": effect},
            }
            for day, effect in (("2030-05-31", "permit"), ("2030-06-02", "deny"))
        ),
    ],
}


def test_a_table_and_an_explanation_need_no_database(tmp_path):
    wrong = {"name": "wrong", "request": asking(*ANN), "expect": {"effect": "deny"}}
    misspelt = wrong | {"name": "misspelt", "relationships": [link("user/a veiwer document/d")]}
    config = {"relationTypes": DRIVE, "rules": [BY_RELATION]}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    table = TABLE | {"tests": [*TABLE["tests"], wrong, misspelt]}
    (tmp_path / "tests.yaml").write_text(yaml.safe_dump(table))
    request = str(asking(*ANN)).replace("'", '"')

    tested = run_pdp("policy", "test", "tests.yaml", cwd=tmp_path)
    explained = run_pdp("policy", "explain", "--config", "config.yaml", request, cwd=tmp_path)

    assert tested.returncode == 1
    for expected in ("4 passed, 2 failed", IN_WORDS, "did you mean viewer?"):
        assert expected in tested.stdout
    assert "by-relation (ALLOW, 0): false" in explained.stdout
    assert "no chain of relationships shows that ann is a viewer" in explained.stdout


def test_a_stored_table_protects_a_definition_and_ignores_stored_relationships(server):
    drive = Drive(server, "user/bob viewer document/plan", tables=[TABLE | {"id": "sharing"}])

    narrower = drive.admin.put("/api/relation-types/document", json=document(viewer="direct"))

    assert (narrower.status_code, "sharing: ann" in narrower.json()["error"]) == (422, True)


@pytest.mark.parametrize(
    ("when", "remark"),
    [
        ('related("veiwer")', "no type defines it: unknown relation; did you mean viewer?"),
        ('resource.type == "folder" && related("editor")', "does not define it"),
        ('related("member", "grupo", "sales")', "did you mean group?"),
        ('resource.type == "page" && related("reader")', "veiwer"),
        ('resource.type in ["folder", "document"] && related("editor")', None),
        ("related(action)", "veiwer"),
        ('action in ["read", "write"] && related(action)', "no type defines it"),
        ('action in ["read", "editor"] && related(action)', None),
        ('resource.type == "folder" && related("editor") || action == "x"', "does not define it"),
    ],
)
def test_the_lint_names_a_relation_that_no_type_defines(server, when, remark):
    page = {"id": "page", "relations": {"parent": "direct", "reader": "veiwer from parent"}}
    drive = Drive(server, types=[*DRIVE, page], rules=[])

    saved = drive.admin.post("/api/policies", json={"action": "BLOCK", "when": when}).json()

    found = [w["message"] for w in saved.get("warnings", ()) if w["kind"] == "unknown_relation"]
    assert [remark in message for message in found] == [True] * bool(remark), found


def test_deleting_a_type_warns_of_the_ban_that_it_lifts(server):
    drive = Drive(server, rules=[{"id": "ban", "action": "BLOCK", "when": 'related("banned")'}])

    harmless, harmful = (
        drive.admin.delete(f"/api/relation-types/{name}").json() for name in ("group", "document")
    )

    assert harmless == {"success": True}
    assert [warning["kind"] for warning in harmful["warnings"]] == ["unknown_relation"]


def test_a_type_is_policy_and_a_relationship_is_not(server):
    drive = Drive(server, *ANN_TO_PLAN)
    exported = drive.admin.get("/api/policies/export").json()
    drive.load(settings=[{"id": "require_proposals", "value": True}])
    narrower = document(viewer="direct")

    assert [own["id"] for own in exported["relationTypes"]] == ["document", "folder", "group"]
    assert not drive.admin.put("/api/relation-types/document", json=narrower).is_success
    assert drive.admin.post(
        RELATIONSHIPS, json={"write": [link("user/b member group/g")]}
    ).is_success

    agent = drive.client("contributor", sub="helper", type="agent")
    proposal = propose(agent, relationTypes=[narrower]).json()
    assert "security" in proposal["flags"]
    assert drive.may(*ANN)
    assert review(drive.admin, proposal).is_success
    assert drive.admin.post(f"/api/proposals/{proposal['id']}/apply").is_success
    assert not drive.may(*ANN)


def test_a_rollback_restores_a_type_and_leaves_the_relationships(server):
    drive = Drive(server, *ANN_TO_PLAN[1:])
    drive.load(relationTypes=[document(viewer="direct")])
    drive.write(ANN_TO_PLAN[0])

    assert drive.admin.post(f"{VERSIONS}/1/rollback").is_success

    assert drive.may(*ANN)
