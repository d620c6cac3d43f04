"""A workspace in which every request needs an approval."""

from tests.support.server import new_workspace

CALL = {"tool": "list", "agent": "helper", "plugin": "gmail", "args": {"max_results": 500}}
REQUESTS = "/api/approval-requests"


def above(number):
    return {">": [{"var": "args.max_results"}, number]}


class Desk:
    """A workspace with one rule that asks for approval, on two server processes."""

    def __init__(self, servers):
        self.servers, self.workspace = servers, new_workspace()
        self.admin, self.other = (s.client("admin", workspace=self.workspace) for s in servers)
        self.admin.add_rule("ask", "REQUIRE_APPROVAL", priority=10)

    def terms(self, **terms):
        assert self.admin.put("/api/policies/ask", json={"approval": terms}).is_success

    def person(self, name, *roles, **claims):
        return self.servers[0].client(
            "reviewer", *roles, sub=name, workspace=self.workspace, **claims
        )

    def ask(self, call=CALL):
        return self.admin.decide(call)["obligations"]["approval"]["id"]

    def approve(self, approval_id, by=None, **body):
        return (by or self.admin).post(f"{REQUESTS}/{approval_id}/approve", json=body)

    def approved(self, **body):
        approval_id = self.ask()
        assert self.approve(approval_id, **body).json()["status"] == "approved"
        return approval_id

    def read(self, approval_id):
        return self.other.get(f"{REQUESTS}/{approval_id}").json()

    def redeem(self, approval_id, **changes):
        return self.other.decide(CALL | {"approval_id": approval_id} | changes)
