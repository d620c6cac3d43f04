# The templates that every workspace has. A stored template with the same id replaces one of these.
templates:
  - id: allow-tools
    name: Allow-list of tools
    description: An agent may call these tools.
    parameters:
      agent: {type: string, format: name}
      tools: {type: strings, format: name}
    rule:
      action: ALLOW
      condition:
        and:
          - {"==": [{var: agent}, {param: agent}]}
          - {in: [{var: tool}, {param: tools}]}

  - id: business-hours
    name: Business hours
    description: Blocks these tools outside the given hours and days, in UTC. It permits nothing.
    parameters:
      tools: {type: strings, format: name}
      from: {type: integer, default: 9, minimum: 0, maximum: 23, description: The first hour.}
      until: {type: integer, default: 17, minimum: 1, maximum: 24, description: Closed from this hour.}
      weekdays: {type: numbers, format: weekday, default: [1, 2, 3, 4, 5], minimum: 1, maximum: 7, description: "Names of days, or numbers: 1 is Monday."}
    rule:
      action: BLOCK
      priority: 1000
      reason: outside_business_hours
      condition:
        and:
          - {in: [{var: tool}, {param: tools}]}
          - or:
              - {"!": {in: [{var: now.weekday}, {param: weekdays}]}}
              # In a time zone far from UTC, the working day spans midnight UTC.
              - if:
                  - {"<": [{param: from}, {param: until}]}
                  - or:
                      - {"<": [{var: now.hour}, {param: from}]}
                      - {">=": [{var: now.hour}, {param: until}]}
                  - and:
                      - {"<": [{var: now.hour}, {param: from}]}
                      - {">=": [{var: now.hour}, {param: until}]}

  - id: approval-above-amount
    name: Approval above an amount
    description: A person must approve a call whose amount is larger than this, or is not given.
    parameters:
      tool: {type: string, format: name}
      amount: {type: number}
      path: {type: string, format: name, default: args.amount, description: Where the request has the amount.}
      role: {type: string, format: name, default: reviewer}
    rule:
      action: REQUIRE_APPROVAL
      priority: 500
      approval: {stages: [{count: 1, role: {param: role}}]}
      condition:
        and:
          - {"==": [{var: tool}, {param: tool}]}
          - or:
              - {missing: [{param: path}]}
              - {">": [{var: {param: path}}, {param: amount}]}

  - id: read-only-agent
    name: Read-only agent
    description: Blocks all that an agent does but these actions and tools. It permits nothing.
    parameters:
      agent: {type: string, format: name}
      actions: {type: strings, format: name, default: [read, list, search]}
      tools: {type: strings, format: name, default: [], description: Tools that only read.}
    rule:
      action: BLOCK
      priority: 1000
      reason: read_only_agent
      condition:
        and:
          - {"==": [{var: agent}, {param: agent}]}
          - {"!": {in: [{var: action}, {param: actions}]}}
          - "!":
              and:
                - {"==": [{var: action}, exec_tool]}
                - {in: [{var: tool}, {param: tools}]}

  - id: rate-limit
    name: Rate limit
    description: Every actor may call these tools, up to a number of times in a period.
    parameters:
      tools: {type: strings, format: name}
      max: {type: integer, minimum: 0}
      per: {type: duration, default: 1h}
    rule:
      action: ALLOW
      condition: {in: [{var: tool}, {param: tools}]}
      limit: {max: {param: max}, per: {param: per}, by: [actor.actor_id]}

  # Governance templates. They read a `proposal` resource, whose attributes are listed in
  # docs/reference/proposals.md.
  - id: min_approvals
    name: Minimum approvals
    description: A proposal is applied only once this many people have approved it.
    parameters:
      min: {type: integer, minimum: 1}
      node_types: &node_types {type: strings, format: name, default: [], description: "Only proposals that touch one of these. Default: all."}
    rule:
      <<: &governing {action: BLOCK, category: governance, priority: 1000}
      reason: min_approvals
      description: The proposal has too few approvals.
      condition:
        and:
          - &is_proposal {"==": [{var: resource.type}, proposal]}
          - &applying {"==": [{var: action}, apply]}
          - &in_scope
            or:
              - {"!": [{param: node_types}]}
              - {missing: [resource.attributes.node_types]}
              - intersects:
                  - {map: [{var: resource.attributes.node_types}, &lowered {lower: [{var: ""}]}]}
                  - {map: [{param: node_types}, *lowered]}
          - {"<": [{var: [resource.attributes.approvals, 0]}, {param: min}]}

  - id: required_reviewer_role
    name: Required reviewer role
    description: One of those who approved a proposal must hold this role.
    parameters:
      role: {type: string, format: name}
      node_types: *node_types
    rule:
      <<: *governing
      reason: required_reviewer_role
      description: Nobody with the required role has approved the proposal.
      condition:
        and:
          - *is_proposal
          - *applying
          - *in_scope
          - "!":
              in:
                - {lower: [{param: role}]}
                - {map: [{var: [resource.attributes.reviewer_roles, []]}, *lowered]}

  - id: change_window
    name: Change window
    description: Proposals are applied only on these days and in these hours.
    parameters:
      allowed_days:
        type: numbers
        format: weekday
        default: [1, 2, 3, 4, 5]
        minimum: 0
        maximum: 7
        description: "Names of days, or numbers: 1 is Monday. A list with a 0 is TruthLayer's, where 0 is Monday."
      allowed_hour_start: {type: integer, default: 0, minimum: 0, maximum: 23}
      allowed_hour_end: {type: integer, default: 24, minimum: 1, maximum: 24, description: Closed from this hour.}
      time_zone: {type: string, format: name, default: UTC}
      node_types: *node_types
    rule:
      <<: *governing
      reason: change_window
      description: It is outside the change window.
      condition:
        and:
          - *is_proposal
          - *applying
          - *in_scope
          - or:
              - "!": {in: [{local_weekday: [{var: now.unix}, {param: time_zone}]}, {param: allowed_days}]}
              - if:
                  - {"<": [{param: allowed_hour_start}, {param: allowed_hour_end}]}
                  - or:
                      - &too_early {"<": [&hour {local_hour: [{var: now.unix}, {param: time_zone}]}, {param: allowed_hour_start}]}
                      - &too_late {">=": [*hour, {param: allowed_hour_end}]}
                  - and: [*too_early, *too_late]

  - id: agent_restriction
    name: Agent restriction
    description: Agents may not do these things to proposals. They never review or apply.
    parameters:
      blocked_actions: {type: strings, format: name, default: [create, update]}
      node_types: *node_types
    rule:
      <<: *governing
      reason: agent_restriction
      description: An agent may not do this.
      condition:
        and:
          - *is_proposal
          # Treat a plugin, or a token with no type, as an agent, so that it cannot do more.
          - &by_agent {"!": {in: [{lower: [{var: actor.actor_type}]}, [human, user, service, system]]}}
          - *in_scope
          - {in: [{lower: [{var: action}]}, {map: [{param: blocked_actions}, *lowered]}]}

  - id: agent_proposal_limit
    name: Agent proposal limit
    description: Caps the size of an agent's proposal. One that does not give a capped size is too large.
    parameters:
      max_operations: {type: integer, default: 1000000, minimum: 0}
      max_content_length: {type: integer, default: 1000000000, minimum: 0}
    rule:
      <<: *governing
      reason: agent_proposal_limit
      description: The proposal is larger than an agent's may be.
      condition:
        and:
          - *is_proposal
          - *by_agent
          - {in: [{var: action}, [create, update]]}
          - or:
              # A missing size counts as the default cap, so any lower cap refuses it.
              - ">":
                  - {if: [{missing: [resource.attributes.operations]}, 1000000, {var: resource.attributes.operations}]}
                  - {param: max_operations}
              - ">":
                  - {if: [{missing: [resource.attributes.content_length]}, 1000000000, {var: resource.attributes.content_length}]}
                  - {param: max_content_length}

  - id: egress_control
    name: Egress control
    description: No agent reads above this level, whatever its own max_sensitivity.
    parameters:
      max_sensitivity: {type: string, format: name, default: internal, choices: [public, internal, confidential, restricted]}
    rule:
      <<: *governing
      reason: egress_control
      description: It is more sensitive than an agent may read.
      condition:
        and:
          - {"!!": {var: agent}}
          - or:
              - {in: [{var: action}, [read, list, search, query, export]]}
              # Callers can invent actions, so on a resource that has a sensitivity, every action
              # except these counts as a read.
              - and:
                  - {"!": {missing: [resource.attributes.sensitivity]}}
                  - {"!": {in: [{var: action}, [write, create, update, delete, append, publish, send_message]]}}
          - "!":
              in:
                - {lower: [{or: [{var: resource.attributes.sensitivity}, internal]}]}
                - if:
                    - {"==": [{param: max_sensitivity}, public]}
                    - [public]
                    - {"==": [{param: max_sensitivity}, internal]}
                    - [public, internal]
                    - {"==": [{param: max_sensitivity}, confidential]}
                    - [public, internal, confidential]
                    - [public, internal, confidential, restricted]

  - id: allow_proposals
    name: Allow proposals
    description: Answers another application's question about a proposal with a permit, if nothing blocks it.
    rule:
      action: ALLOW
      category: governance
      priority: -500
      reason: governance_passed
      condition:
        and:
          - *is_proposal
          - {in: [{var: action}, [create, update, review, apply]]}
