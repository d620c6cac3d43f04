"""What the pack decides beyond the table in tests/cases/daarion.yaml."""

import pytest

from pdp.engine import Entity, Policy, Request, Rule, decide, parse_condition
from pdp.policies.files.config import default_policy, parse_config, read_config
from pdp.settings import bundled

NOW = 1_700_000_000
CONFIG = b"""
microdao_policies:
  - {microdao_id: open, owners: [owner], admins: [admin], name: Open}
  - {microdao_id: closed, members: [listed]}
  - {microdao_id: starred, members: ["user:*"]}
channel_policies:
  - {channel_id: lobby, microdao_id: open, blocked_users: [blocked]}
  - {channel_id: owners-only, microdao_id: open, allowed_roles: [owner]}
  - {channel_id: no-roles, microdao_id: open, allowed_roles: []}
  - {channel_id: private, microdao_id: closed}
  - {channel_id: abroad, microdao_id: unlisted}
  - {channel_id: homeless}
tool_policies:
  - {tool_id: public, allowed_agents: null}
  - {tool_id: nobodys}
  - {tool_id: disabled, enabled: off, allowed_agents: null}
  - {tool_id: undecided, enabled: null, allowed_agents: null}
agent_policies:
  - {agent_id: stray}
  - {agent_id: insider, microdao_id: closed}
  - {agent_id: visitor, microdao_id: unlisted}
entities:
  - {type: tool, id: bare}
  - {type: microdao, id: bare}
  - {type: agent, id: bare}
  - {type: channel, id: bare}
rules:
  - {id: ours, action: ALLOW, condition: {"==": [{var: action}, archive]}}
"""


def policy_of(objects):
    rules = {
        r.id: Rule(r.id, r.action, parse_condition(r.condition), r.priority, reason=r.reason)
        for r in objects
        if r.kind == "rule"
    }
    entities = {
        (e.type, e.id): Entity(
            e.type, e.id, e.attributes, e.parent and (e.parent.type, e.parent.id)
        )
        for e in objects
        if e.kind == "entity"
    }
    return Policy().changed(rules=rules, entities=entities, providers={})


POLICY = policy_of([*default_policy(), *parse_config(CONFIG, "config.yaml").objects])


def actor(actor_id="eve", actor_type="human", claims=(), roles=()):
    return {
        "actor_id": actor_id,
        "actor_type": actor_type,
        "microdao_ids": list(claims),
        "roles": list(roles),
    }


def ask(who, action, what, policy=POLICY, **described):
    resource_type, resource_id = what.split("/")
    resource = {"type": resource_type, "id": resource_id, **described}
    decision = decide(policy, Request(who, action, resource), NOW)
    return f"{decision.effect} {decision.reason}"


CLAIMANT = actor(claims=["open", "closed", "starred", "unlisted"], roles=["member", "admin"])
BOT = actor("bot", "agent")


@pytest.mark.parametrize(
    ("who", "action", "what", "answer"),
    [
        (CLAIMANT, "read", "microdao/starred", "permit microdao_member"),
        (actor(), "read", "microdao/starred", "deny not_microdao_member"),
        (CLAIMANT, "write", "microdao/unlisted", "deny insufficient_role"),
        (CLAIMANT, "read", "channel/abroad", "permit channel_member"),
        (actor(roles=["member"]), "read", "channel/abroad", "deny not_microdao_member"),
        (CLAIMANT, "manage", "channel/abroad", "deny not_channel_admin"),
        (CLAIMANT, "manage", "channel/lobby", "deny not_channel_admin"),
        (CLAIMANT, "read", "channel/private", "deny not_microdao_member"),
        (CLAIMANT, "read", "channel/homeless", "deny not_microdao_member"),
        (CLAIMANT, "read", "channel/no-roles", "deny insufficient_role"),
        (actor(claims=["open"]), "read", "channel/lobby", "deny insufficient_role"),
        (actor("listed"), "send_message", "channel/private", "permit channel_member"),
        (actor("owner"), "read", "channel/lobby", "permit channel_member"),
        (actor("admin"), "manage", "channel/lobby", "permit channel_admin"),
        (actor("admin"), "read", "channel/owners-only", "deny insufficient_role"),
        (CLAIMANT, "read", "agent/visitor", "permit same_microdao"),
        (CLAIMANT, "read", "agent/insider", "deny not_agent_owner"),
        (CLAIMANT, "read", "agent/stray", "deny not_agent_owner"),
        (actor("listed"), "read", "agent/insider", "permit same_microdao"),
        (actor("owner"), "read", "usage/open", "permit microdao_admin"),
        (actor("owner"), "write", "usage/open", "deny not_authorized"),
        (actor("1"), "view_usage", "usage/1.0", "deny not_authorized"),
        (actor("bot", "Agent"), "exec_tool", "tool/public", "permit tool_public"),
        (BOT, "exec_tool", "tool/undecided", "deny tool_disabled"),
        (actor("search", "SERVICE"), "read", "project/p", "permit trusted_service"),
        (actor("blocked", "service"), "read", "channel/lobby", "deny blocked_in_channel"),
        (actor(), "archive", "channel/lobby", "permit ours"),
        (actor(), "archive", "tool/unknown", "permit ours"),
        (actor("blocked"), "archive", "channel/lobby", "deny blocked_in_channel"),
        (actor(), "archive", "tool/disabled", "deny tool_disabled"),
        (actor(roles=["system_admin"]), "exec_tool", "tool/disabled", "permit system_admin_role"),
        (BOT, "exec_tool", "tool/search_emails", "permit pol-allow-search"),
        (BOT, "exec_tool", "tool/send_email", "deny pol-block-send-email"),
    ],
)
def test_decisions(who, action, what, answer):
    assert ask(who, action, what) == answer


@pytest.mark.parametrize(
    ("attribute", "action", "what"),
    [
        *((name, "read", "microdao/typed") for name in ("owners", "admins", "members")),
        *((name, "read", "agent/child") for name in ("owners", "admins", "members")),
        ("allowed_agents", "exec_tool", "tool/typed"),
    ],
)
def test_a_list_that_was_stored_as_a_text_names_one_person(attribute, action, what):
    attributes = {attribute: "user:10"}
    entities = {
        (kind, "typed"): Entity(kind, "typed", attributes, None)
        for kind in ("microdao", "tool", "org")
    }
    entities["agent", "child"] = Entity("agent", "child", {}, ("org", "typed"))
    policy = POLICY.changed(rules={}, entities=entities, providers={})
    answers = [ask(actor(name), action, what, policy) for name in ("user:1", "user:10")]
    assert [answer.split()[0] for answer in answers] == ["deny", "permit"]


FORGED = {
    **{key: ["eve"] for key in ("owners", "admins", "members", "allowed_agents")},
    **{key: ["guest"] for key in ("allowed_roles", "allowed_user_roles")},
    "blocked_users": ["eve"],
    "owner_id": "eve",
    "microdao_id": "mine",
    "all_agents": True,
    "enabled": False,
}


@pytest.mark.parametrize(
    "attributes", [FORGED, dict.fromkeys(FORGED, 7), {key: {"a": []} for key in FORGED}]
)
@pytest.mark.parametrize(
    "what",
    [
        *(f"{kind}/unlisted" for kind in ("microdao", "channel", "tool", "agent", "usage", "file")),
        *(f"{kind}/bare" for kind in ("microdao", "channel", "tool", "agent")),
        *("microdao/open", "channel/abroad", "channel/homeless", "tool/nobodys"),
        *("agent/stray", "agent/visitor", "usage/open"),
    ],
)
def test_how_a_request_describes_its_resource_changes_nothing(what, attributes):
    eve = actor("eve", "agent", claims=["mine"], roles=["guest"])
    parent = {"type": "microdao", "id": "mine", "attributes": attributes}
    for action in ("read", "manage", "exec_tool", "view_usage"):
        honest = ask(eve, action, what)
        assert honest.startswith("deny") and honest != "deny evaluation_error"
        assert ask(eve, action, what, attributes=attributes, stored=True, parent=parent) == honest


def test_only_three_rules_outrank_ordinary_ones():
    pack = parse_config(b"packs: [daarion]", "config.yaml").objects
    above = {rule.reason for rule in pack if rule.priority >= 0}
    assert above == {"system_admin_role", "blocked_in_channel", "tool_disabled"}


def test_the_example_config():
    example = policy_of(read_config(bundled.EXAMPLE_CONFIG).objects)
    member = actor("user:93", claims=["microdao:7"], roles=["member"])
    stranger = member | {"actor_id": "user:8"}
    general = "channel/channel-general"
    assert ask(member, "send_message", general, example) == "permit channel_member"
    assert ask(stranger, "send_message", general, example) == "deny not_microdao_member"
    assert ask(actor("user:42"), "write", "document/handbook", example) == "permit team_editor"
    invented = ask(actor("user:42"), "write", "document/x", example, attributes={"team": "support"})
    assert invented == "deny no_matching_policy"
