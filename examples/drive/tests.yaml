# Run with `pdp policy test examples/drive/tests.yaml`, which tests the config.yaml beside it.

relationships:
  - {resource: &sales {type: group, id: sales}, relation: owner, subject: {type: user, id: ann}}
  - {resource: *sales, relation: member, subject: {type: user, id: bob}}
  - {resource: &reports {type: folder, id: reports}, relation: owner, subject: {type: user, id: ann}}
  - {resource: *reports, relation: viewer, subject: {type: group, id: sales, relation: member}}
  - {resource: &forecast {type: document, id: forecast}, relation: parent, subject: *reports}

tests:
  - name: a member of a group reads a document in a folder that the group views
    request:
      actor: &bob {actor_id: bob, actor_type: human}
      action: read
      resource: &current {type: document, id: forecast, attributes: {archived: false}}
    expect: {effect: permit}

  - name: someone outside the group does not
    request: {actor: {actor_id: eve, actor_type: human}, action: read, resource: *current}
    expect: {effect: deny}

  - name: a viewer does not share
    request: {actor: *bob, action: share, resource: *forecast}
    expect: {effect: deny}

  - name: a folder's owner shares what is in it
    request: {actor: &ann {actor_id: ann, actor_type: human}, action: share, resource: *forecast}
    expect: {effect: permit}

  - name: a member does not add members
    request: {actor: *bob, action: change_members, resource: *sales}
    expect: {effect: deny}

  - name: a viewer does not add to a folder
    request: {actor: *bob, action: add, resource: *reports}
    expect: {effect: deny}

  - name: an editor does
    relationships: [{resource: *reports, relation: editor, subject: {type: user, id: bob}}]
    request: {actor: *bob, action: add, resource: *reports}
    expect: {effect: permit}

  - name: a viewer does not read an archived document
    request:
      actor: *bob
      action: read
      resource: &archived {type: document, id: forecast, attributes: {archived: true}}
    expect: {effect: deny}

  - name: its owner does
    request: {actor: *ann, action: read, resource: *archived}
    expect: {effect: permit}
