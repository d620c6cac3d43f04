"""Relationships: who is in which group, and what is shared with whom. Also the walks over them.

The walks are functions so that a decision needs one round trip, and so that Postgres keeps their
plans, also behind a pooler. `pdp.relationships.walks` calls them, and describes their `steps`.
"""

from alembic import op

revision = "0010"
down_revision = "0009"

TABLE = (
    """
    CREATE TABLE relationships (
        workspace text COLLATE "C",
        resource_type text COLLATE "C",
        resource_id text COLLATE "C",
        relation text COLLATE "C",
        subject_relation text COLLATE "C",
        subject_type text COLLATE "C",
        subject_id text COLLATE "C",
        resource_type_as_written text,
        subject_type_as_written text,
        expires_at timestamptz,
        PRIMARY KEY (
            workspace, resource_type, resource_id, relation,
            subject_relation, subject_type, subject_id
        )
    )
    """,
    """
    CREATE INDEX relationships_by_subject ON relationships (
        workspace, subject_type, subject_id, subject_relation,
        resource_type, relation, resource_id, expires_at
    )
    """,
    # Every relationship meets the predicate. It keeps the planner from using this index in a walk.
    """
    CREATE INDEX relationships_by_shape
    ON relationships (workspace, subject_relation, subject_type, resource_type, relation)
    WHERE relation > ''
    """,
    "CREATE INDEX relationships_by_expiry ON relationships (expires_at) "
    "WHERE expires_at IS NOT NULL",
    "ALTER TABLE relationships ENABLE ROW LEVEL SECURITY",
    "CREATE POLICY own_workspace ON relationships "
    "USING (workspace = current_setting('pdp.workspace', true))",
    "CREATE POLICY chores ON relationships FOR SELECT "
    "USING (expires_at IS NOT NULL AND current_setting('pdp.workspace', true) = '*')",
)

# A plan that is kept may have been made while the table was empty, when any scan looked cheap. So
# each look-up asks for an order that only the right index has, and the planner may not sort.
_READS_BY_INDEX = """
    LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan
    SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
    SET enable_incremental_sort = off SET jit = off
"""
_NAMES = (
    *("resource_type", "resource_id", "relation"),
    *("subject_type", "subject_id", "subject_relation"),
)
_COLUMNS = ", ".join(_NAMES)
_RESULT = ", ".join(f"{name} text" for name in _NAMES)
_LIVE_ROWS = f"""
    SELECT {_COLUMNS} FROM relationships r
    WHERE r.workspace = here AND (r.expires_at IS NULL OR r.expires_at > statement_timestamp())
"""
# This is always true, but the planner then expects one step where it would expect a hundred. It
# sizes a walk's hash table by that guess, and clearing a large one costs more than the walk itself.
_IS_A_STEP = "jsonb_typeof(step) = 'array'"


# A walk has two kinds of row. A stop is an object and one of its relations, from which the walk
# goes on. Any other row is a relationship that was read. UNION drops a row that it has seen, so the
# walk leaves each stop once, however many relationships lead there.
def _stop(kind: str, name: str, relation: str) -> str:
    values = (kind, name, *["CAST(NULL AS text)"] * 4, relation)
    return ", ".join(f'({value}) COLLATE "C"' for value in values)


def _found_and(stop: str) -> str:
    found = ", ".join(f"next.{name}" for name in _NAMES)
    return f"LATERAL (VALUES ({found}, NULL), ({stop})) new"


def _up(actor_type: str, actor_id: str, steps: str, subject_relation: str) -> str:
    """The walk from an actor. At a stop, the actor may hold the relation `held`."""
    return f"""
        up ({_COLUMNS}, held) AS (
            VALUES ({_stop(actor_type, actor_id, "''")}), ({_stop(actor_type, "'*'", "''")})
            UNION
            SELECT new.* FROM up, jsonb_array_elements({steps}) step, LATERAL (
                {_LIVE_ROWS} AND r.subject_type = up.resource_type
                  AND r.subject_id = up.resource_id AND r.subject_relation = {subject_relation}
                  AND r.resource_type = step ->> 0 AND r.relation = step ->> 1
                ORDER BY r.resource_id, r.expires_at
            ) next, {_found_and(_stop("next.resource_type", "next.resource_id", "step ->> 2"))}
            WHERE up.held IS NOT NULL AND {_IS_A_STEP}
        )
    """


def _of_the_step(*tests: str) -> str:
    """One look-up for each test. With OR or IN, Postgres 15 would read every member of a group."""
    return " UNION ALL ".join(
        f"""({_LIVE_ROWS} AND r.resource_type = down.resource_type
               AND r.resource_id = down.resource_id AND r.relation = step ->> 0 AND {test}
             ORDER BY r.subject_relation, r.subject_type, r.subject_id)"""
        for test in tests
    )


# A skip scan for the shapes that occur, such as "a group's members are a folder's viewers".
SHAPES = f"""
CREATE FUNCTION pdp_shapes(here text, only_of_sets boolean)
RETURNS TABLE (resource_kind text, stored text, subject_kind text, whose text)
{_READS_BY_INDEX} AS $$
BEGIN
    SELECT '', '', '', CASE WHEN only_of_sets THEN ' ' ELSE '' END
    INTO resource_kind, stored, subject_kind, whose;
    LOOP
        SELECT resource_type, relation, subject_type, subject_relation
        INTO resource_kind, stored, subject_kind, whose FROM relationships
        WHERE workspace = here AND relation > ''
          AND (subject_relation, subject_type, resource_type, relation)
            > (whose, subject_kind, resource_kind, stored)
        ORDER BY subject_relation, subject_type, resource_type, relation LIMIT 1;
        EXIT WHEN NOT FOUND;
        RETURN NEXT;
    END LOOP;
END $$
"""

WALK_UP = f"""
CREATE FUNCTION pdp_walk_up(here text, steps jsonb, actor_type text, actor_id text, most integer)
RETURNS TABLE ({_RESULT}) {_READS_BY_INDEX} AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY WITH RECURSIVE
    {_up("actor_type", "actor_id", "steps -> up.resource_type -> up.held", "step ->> 3")}
    SELECT {_COLUMNS} FROM up WHERE held IS NULL LIMIT most;
END $$
"""

_IS_DIRECT = "step ->> 1 IS NULL"
_IS_OF_AN_ACTOR = f"{_IS_DIRECT} AND r.subject_type = actor_type"
# `<= ''` means `= ''`, but keeps the column in the order, and so keeps the look-up on its index.
_READ_DOWN = _of_the_step(
    f"NOT {_IS_DIRECT} AND r.subject_relation <= ''",
    f"{_IS_DIRECT} AND r.subject_relation > ''",
    f"{_IS_OF_AN_ACTOR} AND r.subject_relation = '' AND r.subject_id = actor_id",
    f"{_IS_OF_AN_ACTOR} AND r.subject_relation = '' AND r.subject_id = '*'",
    f"{_IS_OF_AN_ACTOR} AND r.subject_relation <= '' AND actor_id IS NULL",
)
_ONWARD = """
    CASE WHEN next.subject_relation = '' THEN step ->> 1
         WHEN NOT (TABLE meeting) THEN next.subject_relation END
"""
# A document has few folders above it, and a person is in few groups. But a group may hold thousands
# of others. So the walk from a resource stops at each set of subjects, and `up` meets it there with
# the actor's own sets. It goes on down into the sets only if the actor has too many, if a set is
# defined with `from`, or if the actor's id is null, which stands for any.
WALK_DOWN = f"""
CREATE FUNCTION pdp_walk_down(here text, steps jsonb, questions jsonb, most integer)
RETURNS TABLE (question bigint, {_RESULT}) {_READS_BY_INDEX} AS $$
#variable_conflict use_column
DECLARE
    into_sets jsonb;
    are_sets_direct boolean;
BEGIN
    SELECT jsonb_agg(jsonb_build_array(kind, step -> 0, whose)), bool_and({_IS_DIRECT})
    INTO into_sets, are_sets_direct
    FROM (SELECT DISTINCT subject_kind, whose FROM pdp_shapes(here, true)) sets (kind, whose),
         jsonb_array_elements(steps -> kind -> whose) step;

    RETURN QUERY SELECT asked.n, found.*
    FROM ROWS FROM (
        jsonb_to_recordset(questions)
        AS (resource_type text, resource_id text, relation text, actor_type text, actor_id text)
    ) WITH ORDINALITY asked (kind, name, wanted, actor_type, actor_id, n),
    LATERAL (
        WITH RECURSIVE {_up("actor_type", "actor_id", "into_sets", "up.held")},
        meeting AS MATERIALIZED (
            SELECT are_sets_direct AND actor_id IS NOT NULL
               AND NOT EXISTS (SELECT FROM up WHERE held IS NULL OFFSET most / 8)
        ),
        down ({_COLUMNS}, wanted) AS (
            VALUES ({_stop("asked.kind", "asked.name", "asked.wanted")})
            UNION
            SELECT new.*
            FROM down, jsonb_array_elements(steps -> down.resource_type -> down.wanted) step,
            LATERAL ({_READ_DOWN}) next,
            {_found_and(_stop("next.subject_type", "next.subject_id", _ONWARD))}
            WHERE down.wanted IS NOT NULL AND {_IS_A_STEP}
        )
        SELECT {_COLUMNS} FROM down WHERE relation IS NOT NULL
        UNION ALL
        SELECT {_COLUMNS} FROM up WHERE relation IS NOT NULL
          AND (SELECT (TABLE meeting) FROM down WHERE subject_relation > '' LIMIT 1)
        LIMIT most
    ) found;
END $$
"""


def upgrade() -> None:
    run = op.get_bind().exec_driver_sql
    # The functions keep this path, so that no temporary table can stand in for one of ours.
    run("SELECT set_config('search_path', quote_ident(current_schema()) || ', pg_temp', true)")
    for statement in (*TABLE, SHAPES, WALK_UP, WALK_DOWN):
        run(statement)
