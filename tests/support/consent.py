"""A workspace with the capabilities pack, a data owner and a service, on two server processes."""

import yaml

from tests.support.needs import ROOT
from tests.support.server import new_workspace

PACK = yaml.safe_load((ROOT / "config/packs/capabilities.yaml").read_text())
CONSENTS = "/api/privacy/consents"


class Home:
    def __init__(self, replicas):
        self.database, self.servers = replicas
        self.workspace = new_workspace()
        self.owner_id = f"user:{self.workspace}"
        self.admin, self.owner = self.client("admin"), self.client(sub=self.owner_id)
        self.service = self.servers[1].client(
            "evaluator", type="service", sub="hub", workspace=self.workspace
        )
        assert self.admin.post("/api/policies/import", json=PACK).is_success

    def client(self, *roles, **claims):
        return self.servers[0].client(*roles, workspace=self.workspace, **claims)

    def grant(self, purpose, **fields):
        response = self.owner.post(CONSENTS, json={"purpose": purpose, **fields})
        assert response.status_code == 201, response.text
        return response.json()

    def request(self, actor, action, resource, args=None, **context):
        return {
            "actor": dict(zip(("actor_type", "actor_id"), actor.split("/"), strict=True)),
            "action": action,
            "resource": dict(zip(("type", "id"), resource.split("/", 1), strict=True)),
            "args": args,
            "context": {"owner_id": self.owner_id, **context},
        }

    def ask(self, *parts, **context):
        return self.service.decide(self.request(*parts, **context))

    def logged(self, **filters):
        """The newest matching event, as Made Open lists them."""
        event = self.admin.events(**filters)[-1]
        resource = f"{event['resource_type']}/{event['resource_id']}"
        return event["actor_id"], event["action"], resource, event["decision"]
