# DAARION's access rules. They read the entities that are made from its four config sections.
#
# The first three rules outrank an administrator's own. All the others have negative priorities, so
# they decide only requests that no other rule matches. The last rule for each resource type is a
# denial that gives the reason.
#
# A request may describe a resource that is not stored, and invent its attributes. So a rule that
# reads `resource.attributes` also tests `resource.stored`. No request can set `resource.parent`.

x-terms:
  - &microdao {"==": [{var: resource.type}, microdao]}
  - &channel {"==": [{var: resource.type}, channel]}
  - &tool {"==": [{var: resource.type}, tool]}
  - &agent {"==": [{var: resource.type}, agent]}
  - &usage {"==": [{var: resource.type}, usage]}

  - &stored {var: resource.stored}
  - &not_stored {"!": *stored}
  - &actor {var: actor.actor_id}
  - &roles {var: [actor.roles, []]}
  - &claimed_microdaos {var: [actor.microdao_ids, []]}
  - &reads {"==": [{var: action}, read]}
  - &manages {"==": [{var: action}, manage]}
  - &runs {"==": [{var: action}, exec_tool]}
  - &views {in: [{var: action}, [view_usage, read]]}

  # `merge` turns a single string into a list. Without it, `in` would find "user:1" in "user:10".

  # The actor's role when the resource is a microDAO. The actor's own claim to be a member counts
  # unless the microDAO lists its members. With "user:*" in that list, the claim still counts.
  - &admin {and: [*stored, {in: [*actor, {merge: [{var: [resource.attributes.admins, []]}]}]}]}
  - &members {merge: [{var: [resource.attributes.members, []]}]}
  - &member
    or:
      - and: [*stored, {in: [*actor, *members]}]
      - and:
          - in: [{var: resource.id}, *claimed_microdaos]
          - or: [*not_stored, {"!": *members}, {in: ["user:*", *members]}]

  # The actor's role in the microDAO that the resource belongs to. A listed owner counts as an
  # admin, and a listed admin as a member. A microDAO that is not stored lists nobody.
  - &parent_members {merge: [{var: [resource.parent.attributes.members, []]}]}
  - &parent_owner {in: [*actor, {merge: [{var: [resource.parent.attributes.owners, []]}]}]}
  - &parent_admin
    or: [*parent_owner, {in: [*actor, {merge: [{var: [resource.parent.attributes.admins, []]}]}]}]
  - &parent_lists_actor {or: [*parent_admin, {in: [*actor, *parent_members]}]}
  - &parent_member
    or:
      - *parent_lists_actor
      - and:
          - *stored
          - {var: resource.attributes.microdao_id}
          - in: [{var: resource.attributes.microdao_id}, *claimed_microdaos]
          - or: [{"!": *parent_members}, {in: ["user:*", *parent_members]}]

  # An actor holds a channel's role through its own roles, or through the microDAO's lists.
  - &channel_roles {merge: [{var: [resource.attributes.allowed_roles, []]}]}
  - &has_channel_role
    or:
      - intersects: [*roles, *channel_roles]
      - and: [{in: [owner, *channel_roles]}, *parent_owner]
      - and: [{in: [admin, *channel_roles]}, *parent_admin]
      - and: [{in: [member, *channel_roles]}, *parent_lists_actor]

rules:
  # Above ordinary rules

  - id: daarion-system-admin
    description: A system admin may do anything.
    action: ALLOW
    priority: 1000000002
    reason: system_admin_role
    condition: {in: [system_admin, *roles]}

  - id: daarion-channel-blocked
    description: A channel is closed to the actors that it blocks.
    action: BLOCK
    priority: 1000000001
    reason: blocked_in_channel
    condition: {and: [*channel, *stored, {in: [*actor, {var: resource.attributes.blocked_users}]}]}

  - id: daarion-tool-disabled
    description: A disabled tool is closed to everyone.
    action: BLOCK
    priority: 1000000001
    reason: tool_disabled
    condition: {and: [*tool, *stored, {"!": {var: [resource.attributes.enabled, true]}}]}

  # Services

  - id: daarion-trusted-service
    description: A service may read and write any resource.
    action: ALLOW
    priority: -1000
    reason: trusted_service
    condition:
      and:
        - in: [{var: action}, [read, write]]
        - "==": [{lower: {var: actor.actor_type}}, service]

  # MicroDAOs

  - id: daarion-microdao-owner
    description: An owner may do anything to the microDAO.
    action: ALLOW
    priority: -1100
    reason: microdao_owner
    condition: {and: [*microdao, *stored, {in: [*actor, {merge: [{var: [resource.attributes.owners, []]}]}]}]}

  - id: daarion-microdao-admin
    description: An admin may read, write and invite.
    action: ALLOW
    priority: -1110
    reason: microdao_admin
    condition: {and: [*microdao, *admin, {in: [{var: action}, [read, write, invite]]}]}

  - id: daarion-microdao-admin-limit
    description: An admin may do nothing else.
    action: BLOCK
    priority: -1120
    reason: admin_cannot_manage
    condition: {and: [*microdao, *admin]}

  - id: daarion-microdao-member
    description: A member may read.
    action: ALLOW
    priority: -1130
    reason: microdao_member
    condition: {and: [*microdao, *reads, *member]}

  - id: daarion-microdao-member-limit
    description: A member may do nothing else.
    action: BLOCK
    priority: -1140
    reason: insufficient_role
    condition: {and: [*microdao, *member]}

  - id: daarion-microdao-outsider
    description: A microDAO is closed to everyone else.
    action: BLOCK
    priority: -1150
    reason: not_microdao_member
    condition: *microdao

  # Channels. The ALLOW rules rely on the BLOCK rules before them.

  - id: daarion-channel-unknown
    description: A channel must be stored.
    action: BLOCK
    priority: -1200
    reason: channel_not_found
    condition: {and: [*channel, *not_stored]}

  - id: daarion-channel-outsider
    description: A channel is for the members of its microDAO.
    action: BLOCK
    priority: -1210
    reason: not_microdao_member
    condition: {and: [*channel, {"!": *parent_member}]}

  - id: daarion-channel-role
    description: A member needs one of the channel's roles.
    action: BLOCK
    priority: -1220
    reason: insufficient_role
    condition: {and: [*channel, *stored, {"!": *has_channel_role}]}

  - id: daarion-channel-rate-limited
    description: No message is sent while the caller reports a rate limit.
    action: BLOCK
    priority: -1230
    reason: rate_limited
    condition: {and: [*channel, {"==": [{var: action}, send_message]}, {var: context.rate_limited}]}

  - id: daarion-channel-member
    description: A member with such a role may read and send messages.
    action: ALLOW
    priority: -1240
    reason: channel_member
    condition: {and: [*channel, *stored, {in: [{var: action}, [read, send_message]]}]}

  - id: daarion-channel-admin
    description: The microDAO's listed owners and admins may manage its channels.
    action: ALLOW
    priority: -1250
    reason: channel_admin
    condition: {and: [*channel, *manages, *parent_admin]}

  - id: daarion-channel-not-admin
    description: Nobody else may manage a channel.
    action: BLOCK
    priority: -1260
    reason: not_channel_admin
    condition: {and: [*channel, *manages]}

  - id: daarion-channel-other-action
    description: A channel has no other actions.
    action: BLOCK
    priority: -1270
    reason: action_not_allowed
    condition: *channel

  # Tools

  - id: daarion-tool-unknown
    description: A tool must be stored, unless it is a plugin's, which is left to other rules.
    action: BLOCK
    priority: -1300
    reason: tool_not_found
    condition: {and: [*tool, *not_stored, {"!": {var: plugin}}]}

  - id: daarion-tool-every-agent
    description: Any agent may run a tool that is open to all agents.
    action: ALLOW
    priority: -1310
    reason: tool_public
    condition:
      and:
        - *tool
        - *stored
        - *runs
        - {var: resource.attributes.all_agents}
        - {"==": [{lower: {var: actor.actor_type}}, agent]}

  - id: daarion-tool-agent
    description: The agents that a tool lists may run it.
    action: ALLOW
    priority: -1320
    reason: tool_allowed_agent
    condition:
      and:
        - *tool
        - *stored
        - *runs
        - {in: [*actor, {merge: [{var: [resource.attributes.allowed_agents, []]}]}]}

  - id: daarion-tool-role
    description: An actor with a role that a tool lists may run it.
    action: ALLOW
    priority: -1330
    reason: tool_allowed_role
    condition:
      and:
        - *tool
        - *stored
        - *runs
        - {intersects: [*roles, {var: resource.attributes.allowed_user_roles}]}

  - id: daarion-tool-not-allowed
    description: Nobody else may run it.
    action: BLOCK
    priority: -1340
    reason: tool_not_allowed
    condition: {and: [*tool, *stored, *runs]}

  - id: daarion-tool-other-action
    description: A tool has no other actions.
    action: BLOCK
    priority: -1350
    reason: action_not_allowed
    condition: {and: [*tool, *stored]}

  # Agents

  - id: daarion-agent-unknown
    description: An agent must be stored.
    action: BLOCK
    priority: -1400
    reason: agent_not_found
    condition: {and: [*agent, *not_stored]}

  - id: daarion-agent-owner
    description: Its owner may do anything to an agent.
    action: ALLOW
    priority: -1410
    reason: agent_owner
    condition: {and: [*agent, *stored, {"===": [*actor, {var: resource.attributes.owner_id}]}]}

  - id: daarion-agent-admin
    description: The microDAO's listed owners and admins may do anything to its agents.
    action: ALLOW
    priority: -1420
    reason: microdao_admin
    condition: {and: [*agent, *parent_admin]}

  - id: daarion-agent-member
    description: The microDAO's members may read its agents.
    action: ALLOW
    priority: -1430
    reason: same_microdao
    condition: {and: [*agent, *reads, *parent_member]}

  - id: daarion-agent-outsider
    description: An agent is closed to everything else.
    action: BLOCK
    priority: -1440
    reason: not_agent_owner
    condition: *agent

  # Usage. The resource's id is that of an actor or of a microDAO.

  - id: daarion-usage-own
    description: An actor may view its own usage.
    action: ALLOW
    priority: -1500
    reason: own_usage
    condition: {and: [*usage, *views, {"===": [*actor, {var: resource.id}]}]}

  - id: daarion-usage-admin
    description: A microDAO's listed owners and admins may view its usage.
    action: ALLOW
    priority: -1510
    reason: microdao_admin
    condition: {and: [*usage, *views, *parent_admin]}

  - id: daarion-usage-other
    description: Usage is closed to everything else.
    action: BLOCK
    priority: -1520
    reason: not_authorized
    condition: *usage
