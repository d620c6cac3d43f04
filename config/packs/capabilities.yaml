# Permits what the guards let through, and people's access to their own data. The guards for
# manifests, devices and AI consent apply with or without these rules.
# The priorities are negative, so that an administrator's own rules come first. They are also below
# those of the daarion pack, whose denials must win when both packs are on. Without the daarion
# pack, a config file loads these rules at priority -500.
rules:
  - id: capabilities-plugin
    description: A plugin may do what its manifest declares and the owner has granted.
    action: ALLOW
    priority: -2000
    reason: capability_granted
    condition: {"!!": {var: capability}}

  - id: capabilities-device
    description: A device may publish its events and read its own data.
    action: ALLOW
    priority: -2000
    reason: device_in_scope
    condition: {"==": [{var: actor.actor_type}, device]}

  - id: capabilities-ai
    description: A model may be called within its owner's consent and AI settings.
    action: ALLOW
    priority: -2000
    reason: ai_consented
    condition: {"==": [{var: resource.type}, llm]}

  - id: capabilities-own-data
    description: A person may do anything with their own data.
    action: ALLOW
    priority: -2000
    reason: own_data
    condition:
      and:
        - {in: [{var: actor.actor_type}, [human, user]]}
        - {"===": [{var: owner_id}, {var: actor.actor_id}]}
