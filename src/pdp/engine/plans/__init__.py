"""Partial evaluation: what remains of a policy when a part of the request is not known.

    rules       BLOCK  resource.attributes.archived == true
                ALLOW  "admin" in actor.roles || resource.attributes.owner == actor.actor_id
    for Ann     (archived == null || archived != true) && owner == "ann"

`planner` joins the guards, the rules and the stored entities in one formula, and `stretches` folds
the rules. `partial` turns a condition into a formula, `tests` does so for one test, and `formulas`
simplifies and writes them. docs/reference/plans.md describes the result.
"""
