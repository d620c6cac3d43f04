# The policy of the drive app. Who owns, shares and belongs to what is not here: the app writes
# that as relationships.

relationTypes:
  - id: group
    relations:
      owner: direct
      member: direct or owner

  - id: folder
    relations: &inherited
      parent: direct
      owner: direct or owner from parent
      editor: direct or owner or editor from parent
      viewer: direct or editor or viewer from parent

  - id: document
    relations: *inherited

rules:
  - id: viewers-read
    action: ALLOW
    when: |
      resource.type == "document" && action == "read"
      && (related("owner") || (related("viewer") && resource.attributes.archived == false))

  - id: editors-add
    action: ALLOW
    when: resource.type == "folder" && action == "add" && related("editor")

  - id: owners-manage
    action: ALLOW
    when: action in ["share", "archive", "change_members"] && related("owner")
