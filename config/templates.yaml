# The templates that every workspace has. A stored one of the same id takes its place.
templates:
  - id: allow-tools
    name: Allow-list of tools
    description: An agent may call these tools.
    parameters:
      agent: {type: string}
      tools: {type: strings}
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
      tools: {type: strings}
      from: {type: integer, default: 9, minimum: 0, maximum: 23, description: The first hour.}
      until: {type: integer, default: 17, minimum: 1, maximum: 24, description: Closed from this hour.}
      weekdays: {type: numbers, default: [1, 2, 3, 4, 5], minimum: 1, maximum: 7, description: 1 is Monday.}
    rule:
      action: BLOCK
      priority: 1000
      reason: outside_business_hours
      condition:
        and:
          - {in: [{var: tool}, {param: tools}]}
          - or:
              - {"!": {in: [{var: now.weekday}, {param: weekdays}]}}
              # Far from Greenwich, a working day runs over midnight UTC.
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
      tool: {type: string}
      amount: {type: number}
      path: {type: string, default: args.amount, description: Where the request has the amount.}
      role: {type: string, default: reviewer}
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
      agent: {type: string}
      actions: {type: strings, default: [read, list, search]}
      tools: {type: strings, default: [], description: Tools that only read.}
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
      tools: {type: strings}
      max: {type: integer, minimum: 0}
      per: {type: duration, default: 1h}
    rule:
      action: ALLOW
      condition: {in: [{var: tool}, {param: tools}]}
      limit: {max: {param: max}, per: {param: per}, by: [actor.actor_id]}
