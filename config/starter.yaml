# yaml-language-server: $schema=config.schema.json
#
# A policy for pdp. `pdp serve` loads this file, and loads it again when it changes.
# After an edit, run `pdp policy test config.yaml` and `pdp policy lint config.yaml`.

# A definition names a condition, which a rule then uses as defs.NAME.
definitions:
  - id: is_owner
    when: resource.attributes.owner == actor.actor_id

# The first rule that matches decides, and a higher priority is tried first (the default is 0).
# A request that matches no rule is denied.
rules:
  - id: staff-read-documents
    action: ALLOW # or BLOCK, REDACT or REQUIRE_APPROVAL
    # `when` is CEL. It reads actor, action, resource, args, context and now.
    when: resource.type == "document" && action == "read" && "staff" in actor.roles

  - id: owners-edit-documents
    action: ALLOW
    # After a |, the text may have several lines, and needs no YAML quotes.
    when: |
      resource.type == "document"
      && action in ["read", "edit"]
      && defs.is_owner

  - id: large-refunds-need-approval
    action: REQUIRE_APPROVAL
    priority: 10
    # An AI agent's call has a tool and args. The null test catches a call with no amount.
    when: tool == "refund" && (args.amount == null || args.amount > 100)

  - id: refunds
    action: ALLOW
    when: tool == "refund"

# A decision table lists requests, and the answers that they must get.
# The service refuses a change of policy that makes one of them fail, so edit the two together.
tables:
  - id: examples
    tests:
      - name: staff may read a document
        request:
          actor: {actor_id: bob, actor_type: human, roles: [staff]}
          action: read
          resource: &anns_plan {type: document, id: plan, attributes: {owner: ann}}
        expect: {effect: permit}

      - name: staff may not edit someone else's document
        request:
          actor: {actor_id: bob, actor_type: human, roles: [staff]}
          action: edit
          resource: *anns_plan
        expect: {effect: deny}

      - name: its owner may edit a document
        request:
          actor: {actor_id: ann, actor_type: human}
          action: edit
          resource: *anns_plan
        expect: {effect: permit}

      - name: a small refund goes through
        request: {agent: support-bot, tool: refund, args: {amount: 40}}
        expect: {effect: permit}

      - name: a large refund waits for a person
        request: {agent: support-bot, tool: refund, args: {amount: 900}}
        expect: {outcome: REQUIRE_APPROVAL}
