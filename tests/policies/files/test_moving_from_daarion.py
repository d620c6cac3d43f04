"""The guide's advice, tried against real servers."""

import asyncio
import json
import re

import pytest

from tests.support.needs import ROOT
from tests.support.server import EVALUATE, Server

GUIDE = (ROOT / "docs/guides/move-from-another-system.md").read_text()
STRANGER = json.loads(re.search(r"-d '(.*?)'", GUIDE, re.DOTALL)[1])
MEMBER = STRANGER | {"actor": {"actor_id": "user:1", "actor_type": "human"}}
CONFIG = """
microdao_policies: [{microdao_id: "microdao:7", members: ["user:1"]}]
channel_policies: [{channel_id: channel-general, microdao_id: "microdao:7"}]
"""


def is_permitted(server, request):
    """The guide's own function."""
    defined = {}
    exec(re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1], defined)
    return asyncio.run(defined["is_permitted"](server.url, request))


def test_a_caller_without_a_token_gets_the_401_that_the_guide_warns_of(server):
    assert server.anonymous.post(EVALUATE, json=MEMBER).status_code == 401
    assert not is_permitted(server, MEMBER)


@pytest.mark.slow
def test_a_trusted_network_gets_decisions_and_the_guides_client_denies_on_errors(
    database, tmp_path
):
    (tmp_path / "config.yaml").write_text(CONFIG)
    settings = database.hardened | {"PDP_TRUSTED_NETWORKS": "127.0.0.1/32"}
    with Server("--config", tmp_path / "config.yaml", **settings) as server:
        assert server.anonymous.decide(STRANGER)["effect"] == "deny"
        assert is_permitted(server, MEMBER)
        assert not is_permitted(server, STRANGER)
        for unreadable in ("", "x" * 513):
            request = MEMBER | {"resource": {"type": "microdao", "id": unreadable}}
            assert server.anonymous.post(EVALUATE, json=request).status_code == 400
            assert not is_permitted(server, request)
        server.stop()
        assert not is_permitted(server, MEMBER)
