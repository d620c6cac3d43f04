"""The `daarion` and `capabilities` packs together: neither lifts a denial of the other."""

import pytest

from pdp.engine import Request, decide
from pdp.policies.files.config import parse_config
from pdp.policies.service import body_of
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import PolicyHead

STORED = """
entities:
  - {type: microdao, id: dao, attributes: {members: [ann]}}
  - {type: channel, id: lobby, parent: {type: microdao, id: dao}, attributes: {microdao_id: dao}}
  - {type: tool, id: listed, attributes: {allowed_agents: [friend]}}
  - {type: tool, id: undeclared, attributes: {allowed_agents: [friend]}}
plugin_manifests:
  - {id: mail, permissions: ["tool:listed", "tool:own", "data:read:*"]}
"""


def policy_of(text):
    objects = parse_config((text + STORED).encode(), "config.yaml").objects
    return Snapshot().changed(PolicyHead(), [(o.kind, o.key, body_of(o)) for o in objects]).policy


def ask(policy, who, action, what, plugin=None, **context):
    actor = dict(zip(("actor_type", "actor_id"), who.split("/"), strict=True))
    resource = dict(zip(("type", "id"), what.split("/"), strict=True))
    return decide(policy, Request(actor, action, resource, context=context, plugin=plugin), 0)


@pytest.fixture(
    scope="module",
    params=[
        "packs: [daarion, capabilities]",
        "packs: [capabilities, daarion]",
        "packs: [capabilities]\ntool_policies: []",
    ],
)
def both(request):
    return policy_of(request.param)


@pytest.mark.parametrize(
    ("who", "action", "what", "more", "answer"),
    [
        ("agent/stranger", "exec_tool", "tool/listed", {"plugin": "mail"}, "deny tool_not_allowed"),
        ("plugin/mail", "read", "channel/lobby", {}, "deny not_microdao_member"),
        (
            "human/eve",
            "send_message",
            "channel/lobby",
            {"owner_id": "eve"},
            "deny not_microdao_member",
        ),
        ("human/eve", "manage", "microdao/dao", {"owner_id": "eve"}, "deny not_microdao_member"),
        ("human/eve", "read", "agent/a", {"owner_id": "eve"}, "deny agent_not_found"),
        ("human/eve", "read", "usage/ann", {"owner_id": "eve"}, "deny not_authorized"),
        ("device/d", "read", "channel/lobby", {"owner_id": "d"}, "deny not_microdao_member"),
        (
            "agent/friend",
            "exec_tool",
            "tool/undeclared",
            {"plugin": "mail"},
            "deny capability_not_declared",
        ),
        ("human/ann", "send_message", "channel/lobby", {}, "permit channel_member"),
        ("human/eve", "read", "note/n", {"owner_id": "eve"}, "permit own_data"),
        (
            "agent/stranger",
            "exec_tool",
            "tool/own",
            {"plugin": "mail"},
            "permit capability_granted",
        ),
    ],
)
def test_each_packs_denials_stand(both, who, action, what, more, answer):
    decision = ask(both, who, action, what, **more)
    assert f"{decision.effect} {decision.reason}" == answer


def test_a_permit_of_daarion_still_needs_the_consent_for_a_plugin(both):
    decision = ask(both, "agent/friend", "exec_tool", "tool/listed", "mail")
    assert decision.reason == "tool_allowed_agent"
    assert [need.purpose for need in decision.needs] == ["third_party_plugins"]


def test_alone_the_capabilities_pack_stays_above_a_catch_all_block():
    rest = "rules: [{id: rest, action: BLOCK, priority: -501, condition: true}]"
    alone = policy_of(f"packs: [capabilities]\n{rest}")
    assert ask(alone, "human/eve", "read", "note/n", owner_id="eve").reason == "own_data"
