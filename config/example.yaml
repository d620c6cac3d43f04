# yaml-language-server: $schema=config.schema.json
#
# The policy that `pdp serve --dev` loads. For one of your own to start from, run `pdp init`.
# docs/reference/config-file.md lists every section. A request that no rule permits is denied.

# Rules run by priority, highest first, and the first that matches decides.
rules:
  - id: editors-edit-their-teams-documents
    action: ALLOW
    priority: 10
    reason: team_editor
    when: |
      resource.type == "document"
      && resource.stored // otherwise a request could invent the document's attributes
      && action in ["read", "write"]
      && "editor" in actor.roles
      && actor.attributes.team == resource.attributes.team

  - id: deleting-an-event-needs-approval
    action: REQUIRE_APPROVAL
    priority: 10
    when: tool == "delete_event"

# Stored facts about an actor or a resource override what a request says about it.
entities:
  - {type: human, id: "user:42", attributes: {roles: [editor], team: support}}
  - {type: document, id: handbook, attributes: {team: support}}

# DAARION's sections switch on the daarion pack. Besides the rules for what is listed here, that
# pack lets the system_admin role do anything, and lets service actors read and write.
microdao_policies:
  - microdao_id: "microdao:7"
    owners: ["user:1"]
    members: ["user:42", "user:93"]

channel_policies:
  - channel_id: channel-general
    microdao_id: "microdao:7"
    allowed_roles: [member]
    blocked_users: ["user:66"]
