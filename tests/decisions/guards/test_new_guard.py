"""The guard that the code map adds takes effect everywhere, from its place in the list alone."""

import sys

from tests.docs.pages import Page
from tests.support.needs import ROOT
from tests.support.server import Server

BLOCKS = Page(ROOT / "docs/development/code-map.md").blocks
(GUARD,) = (block.text for block in BLOCKS if block.title == "freeze.py")
SERVE = """
from pdp.cli import main
from pdp.decisions.pipeline import ConsentGuard, Pipeline

def with_guard(self, *arguments, build=Pipeline.__init__):
    build(self, *arguments)
    place = [type(guard) for guard in self._guards].index(ConsentGuard)
    self._guards = (*self._guards[:place], FreezeGuard(), *self._guards[place:])

Pipeline.__init__ = with_guard
main()
"""
DEPLOY = {
    "actor": {"actor_id": "ci", "actor_type": "service"},
    "action": "deploy",
    "resource": {"type": "app", "id": "shop"},
}
AUTHZEN = {
    "subject": {"type": "service", "id": "ci", "properties": {"team": "ops"}},
    "action": {"name": "deploy"},
    "resource": {"type": "app", "id": "shop", "properties": {"tier": 1}},
}


def test_a_new_guard_refuses_in_every_dialect_and_no_approval_overrides_it(database):
    with Server(command=(sys.executable, "-c", GUARD + SERVE), **database.hardened) as server:
        admin = server.client("admin")
        admin.add_rule("deploy", condition={"==": [{"var": "action"}, "deploy"]})
        admin.add_rule(
            "ask",
            "REQUIRE_APPROVAL",
            {"in_list": ["risky", {"var": ["args.tags", []]}]},
            priority=1,
        )
        risky = DEPLOY | {"args": {"tags": ["risky"]}}
        approval_id = admin.decide(risky)["obligations"]["approval"]["id"]
        assert admin.post(f"/api/approval-requests/{approval_id}/approve").is_success
        redeeming = risky | {"approval_id": approval_id}

        def permits():
            batch = admin.post("/internal/pdp/evaluations", json={"evaluations": [DEPLOY] * 60})
            found = admin.post("/access/v1/search/action", json=AUTHZEN).json()["results"]
            return [
                admin.decide(DEPLOY)["effect"] == "permit",
                any(answer["effect"] == "permit" for answer in batch.json()["evaluations"]),
                admin.post("/access/v1/evaluation", json=AUTHZEN).json()["decision"],
                {"name": "deploy"} in found,
                admin.decide(redeeming)["effect"] == "permit",
            ]

        (server.folder / "deploy-freeze").touch()
        assert permits() == [False] * 5
        explained = admin.post("/api/explain", json=DEPLOY).json()
        assert explained["guards"][-1] == {"guard": "deploys_frozen", "refusal": "deploys_frozen"}

        (server.folder / "deploy-freeze").unlink()
        assert permits() == [True] * 5
