"""The audit log, its guards, and the function that every event is written through."""

import re

from alembic import op

revision = "0001"
down_revision = None

TABLES = """
CREATE TABLE audit_log (
    id uuid PRIMARY KEY,
    "timestamp" timestamptz NOT NULL,
    policy_version bigint,
    workspace text COLLATE "C" NOT NULL,
    event_type text COLLATE "C" NOT NULL,
    actor_type text COLLATE "C",
    action text COLLATE "C",
    resource_type text COLLATE "C",
    decision text COLLATE "C",
    reason text COLLATE "C",
    outcome text COLLATE "C",
    rule_id text COLLATE "C",
    detail_digest bytea NOT NULL
);
CREATE INDEX audit_log_by_time ON audit_log (workspace, "timestamp", id);
CREATE INDEX audit_log_by_type ON audit_log (workspace, event_type, "timestamp")
    WHERE event_type <> 'policy_evaluated';

-- The JSON columns are text: their exact bytes are digested, and jsonb would rewrite them.
CREATE TABLE audit_detail (
    id uuid PRIMARY KEY,
    "timestamp" timestamptz NOT NULL,
    workspace text COLLATE "C" NOT NULL,
    salt bytea NOT NULL,
    actor_id text COLLATE "C",
    resource_id text COLLATE "C",
    owner_id text COLLATE "C",
    request_id text COLLATE "C",
    plugin text COLLATE "C",
    args text NOT NULL,
    context text NOT NULL,
    details text NOT NULL
);
CREATE INDEX audit_detail_by_actor ON audit_detail (actor_id, workspace, "timestamp")
    WHERE actor_id IS NOT NULL;
CREATE INDEX audit_detail_by_resource ON audit_detail (resource_id, workspace, "timestamp")
    WHERE resource_id IS NOT NULL;
CREATE INDEX audit_detail_by_owner ON audit_detail (owner_id, workspace, "timestamp")
    WHERE owner_id IS NOT NULL;
CREATE INDEX audit_detail_by_request ON audit_detail (request_id, workspace, "timestamp")
    WHERE request_id IS NOT NULL;

-- Events that await sealing. One row a commit, not one an event, leaves less to vacuum.
CREATE TABLE audit_queue (
    workspace text COLLATE "C",
    position bigint GENERATED ALWAYS AS IDENTITY,
    event_ids uuid[] NOT NULL,
    PRIMARY KEY (workspace, position)
);

-- Written by a commit that has no event to add, but must prove that a write would be durable.
CREATE TABLE write_probes (workspace text COLLATE "C" PRIMARY KEY, at timestamptz NOT NULL);

-- Version numbers recur after a restore, so a snapshot is identified by its random token.
CREATE TABLE policy_heads (
    workspace text COLLATE "C" PRIMARY KEY,
    version bigint NOT NULL,
    token uuid NOT NULL
)
"""

QUEUE_EVENTS = """
CREATE FUNCTION pdp_queue_events() RETURNS trigger LANGUAGE plpgsql
SET search_path FROM CURRENT AS $$
BEGIN
    -- One event needs no grouping, and a lone caller would wait for it.
    INSERT INTO audit_queue (workspace, event_ids)
    SELECT workspace, ARRAY[id] FROM inserted WHERE NOT EXISTS (SELECT FROM inserted OFFSET 1);
    IF FOUND THEN
        RETURN NULL;
    END IF;
    INSERT INTO audit_queue (workspace, event_ids)
    SELECT workspace, array_agg(id)
    FROM (SELECT workspace, id, row_number() OVER () / 1000 AS part FROM inserted) numbered
    GROUP BY workspace, part ORDER BY part;
    RETURN NULL;
END $$
"""

REFUSE_CHANGE = """
CREATE FUNCTION pdp_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '% is append-only: % is refused', TG_TABLE_NAME, TG_OP
        USING ERRCODE = 'insufficient_privilege';
END $$
"""

# Anyone can set pdp.erasure, so the setting only points at the event. The event is the licence.
REQUIRE_ERASURE_EVENT = """
CREATE FUNCTION pdp_require_erasure_event() RETURNS trigger LANGUAGE plpgsql
SET search_path FROM CURRENT AS $$
DECLARE
    erasure uuid := nullif(current_setting('pdp.erasure', true), '');
BEGIN
    IF erasure IS NULL OR EXISTS (
        SELECT workspace, id FROM removed
        EXCEPT
        SELECT l.workspace, listed::uuid
        FROM audit_log l JOIN audit_detail d USING (id),
             json_array_elements_text(d.details::json -> 'erased') listed
        WHERE l.id = erasure AND l.event_type = 'details_erased'
    ) OR EXISTS (
        SELECT FROM removed JOIN audit_log l USING (id) WHERE l.event_type = 'details_erased'
    ) THEN
        RAISE EXCEPTION 'audit_detail is append-only: DELETE is refused'
            USING ERRCODE = 'insufficient_privilege', HINT = 'Use pdp_erase_details.';
    END IF;
    RETURN NULL;
END $$
"""

# The event names nobody, so it never needs erasing itself. Its digest is the one that
# pdp.tlog.leaf defines.
ERASE_DETAILS = """
CREATE FUNCTION pdp_erase_details(event_ids uuid[]) RETURNS integer LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    here text := current_setting('pdp.workspace');
    erasure uuid := gen_random_uuid();
    at timestamptz := clock_timestamp();
    new_salt bytea := uuid_send(gen_random_uuid());
    erasable uuid[];
    listing text;
BEGIN
    SELECT array_agg(id ORDER BY id) INTO erasable
    FROM audit_detail d JOIN audit_log l USING (id)
    WHERE id = ANY (event_ids) AND d.workspace = here AND l.event_type <> 'details_erased';
    IF erasable IS NULL THEN
        RETURN 0;
    END IF;
    listing := format('{"erased":%s}', to_json(erasable));
    INSERT INTO audit_log (id, "timestamp", workspace, event_type, actor_type, action,
                           resource_type, detail_digest)
    VALUES (erasure, at, here, 'details_erased', 'system', 'erase', 'audit_detail',
            sha256(new_salt || convert_to(
                format(E'["%s",null,null,null,null,null]\\n{}\\n{}\\n%s', erasure, listing),
                'UTF8')));
    INSERT INTO audit_detail (id, "timestamp", workspace, salt, args, context, details)
    VALUES (erasure, at, here, new_salt, '{}', '{}', listing);
    PERFORM set_config('pdp.erasure', erasure::text, true);
    DELETE FROM audit_detail WHERE id = ANY (erasable);
    PERFORM set_config('pdp.erasure', '', true);
    RETURN cardinality(erasable);
END $$
"""

# Everything is local to the transaction, so nothing leaks through a pooler.
ENTER = """
CREATE FUNCTION pdp_enter(serving_role text, lock_timeout_ms integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF serving_role IS NOT NULL THEN
        -- "$user" in the path would name another schema once the role has changed.
        PERFORM set_config('search_path', quote_ident(current_schema()), true);
        PERFORM set_config('role', serving_role, true);
    END IF;
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
    -- A warning is the only sign that a commit gave up waiting for its standby.
    PERFORM set_config('client_min_messages', 'warning', true),
            set_config('lock_timeout', lock_timeout_ms::text, true);
END $$
"""

_INSERT_MANY = """
INSERT INTO audit_log (
    id, "timestamp", workspace, event_type, actor_type, action, resource_type,
    decision, reason, outcome, rule_id, policy_version, detail_digest)
SELECT unnest(ids[a:z]),
       timestamptz 'epoch' + unnest(microseconds[a:z]) * interval '1 microsecond',
       here, unnest(event_types[a:z]), unnest(actor_types[a:z]),
       unnest(actions[a:z]), unnest(resource_types[a:z]), unnest(decisions[a:z]),
       unnest(reasons[a:z]), unnest(outcomes[a:z]), unnest(rule_ids[a:z]),
       unnest(policy_versions[a:z]), unnest(digests[a:z]);
INSERT INTO audit_detail (
    id, "timestamp", workspace, salt, actor_id, resource_id, owner_id, request_id,
    plugin, args, context, details)
SELECT unnest(ids[a:z]),
       timestamptz 'epoch' + unnest(microseconds[a:z]) * interval '1 microsecond',
       here, unnest(salts[a:z]), unnest(actor_ids[a:z]), unnest(resource_ids[a:z]),
       unnest(owner_ids[a:z]), unnest(request_ids[a:z]), unnest(plugins[a:z]),
       unnest(all_args[a:z]), unnest(contexts[a:z]), unnest(all_details[a:z]);
"""
# A lone caller waits for the executor to start, which takes longer with set-returning functions.
_INSERT_ONE = re.sub(r"unnest\((\w+)\[a:z\]\)", r"\1[a]", _INSERT_MANY)

# Events come in groups: consecutive rows of one workspace, decided on one policy snapshot.
# Returns, for each group, whether it is now in the log. A null token skips the version check.
RECORD = f"""
CREATE FUNCTION pdp_record(
    is_retry boolean, workspaces text[], tokens uuid[], sizes integer[],
    ids uuid[], microseconds bigint[], event_types text[], actor_types text[], actions text[],
    resource_types text[], decisions text[], reasons text[], outcomes text[], rule_ids text[],
    policy_versions bigint[], digests bytea[], salts bytea[], actor_ids text[],
    resource_ids text[], owner_ids text[], request_ids text[], plugins text[], all_args text[],
    contexts text[], all_details text[]
) RETURNS boolean[] LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    recorded boolean[] := '{{}}';
    here text;
    a integer;
    z integer := 0;
    landed boolean;
BEGIN
    -- A retry waits here for its first attempt, which may still be running.
    PERFORM pg_advisory_xact_lock(uuid_hash_extended(ids[1], 0));
    FOR g IN 1 .. cardinality(workspaces) LOOP
        here := set_config('pdp.workspace', workspaces[g], true);
        a := z + 1;
        z := z + sizes[g];
        landed := false;
        IF is_retry THEN
            landed := EXISTS (SELECT FROM audit_log WHERE id = ids[a]);
        END IF;
        IF landed OR sizes[g] = 0 THEN
            -- Only a commit that writes waits for the synchronous standby.
            INSERT INTO write_probes VALUES (here, now())
            ON CONFLICT (workspace) DO UPDATE SET at = excluded.at;
        END IF;
        IF NOT landed AND (tokens[g] IS NULL OR tokens[g] = coalesce(
            (SELECT token FROM policy_heads WHERE workspace = here),
            '00000000-0000-0000-0000-000000000000'
        )) THEN
            IF a = z THEN {_INSERT_ONE} ELSE {_INSERT_MANY} END IF;
            landed := true;
        END IF;
        recorded := recorded || landed;
    END LOOP;
    RETURN recorded;
END $$
"""

# jsonb refuses an escaped NUL. Escaped backslashes are respelt first, so that none is mistaken
# for the start of one.
SECURITY_AUDIT = r"""
CREATE VIEW security_audit WITH (security_invoker = true) AS
SELECT l.id, l."timestamp", d.actor_id, l.actor_type, l.action, l.resource_type, d.resource_id,
       l.decision, l.reason,
       replace(replace(d.context, E'\\\\', E'\\u005c'), E'\\u0000', E'\\ufffd')::jsonb AS context,
       l.workspace
FROM audit_log l LEFT JOIN audit_detail d ON d.id = l.id
WHERE l.event_type = 'policy_evaluated'
"""

TRIGGERS = (
    ("audit_log", "append_only", "BEFORE UPDATE OR DELETE OR TRUNCATE", "", "pdp_refuse_change"),
    ("audit_log", "queue", "AFTER INSERT", "NEW TABLE AS inserted", "pdp_queue_events"),
    ("audit_detail", "append_only", "BEFORE UPDATE OR TRUNCATE", "", "pdp_refuse_change"),
    (
        "audit_detail",
        "erasure_only",
        "AFTER DELETE",
        "OLD TABLE AS removed",
        "pdp_require_erasure_event",
    ),
)


def upgrade() -> None:
    run = op.get_bind().exec_driver_sql
    # Functions below keep this path, so that no temporary table can stand in for one of ours.
    run("SELECT set_config('search_path', quote_ident(current_schema()) || ', pg_temp', true)")
    for statement in TABLES.split(";\n"):
        run(statement)
    for statement in (
        QUEUE_EVENTS,
        REFUSE_CHANGE,
        REQUIRE_ERASURE_EVENT,
        ERASE_DETAILS,
        ENTER,
        RECORD,
        SECURITY_AUDIT,
    ):
        run(statement)
    for table, name, when, rows, function in TRIGGERS:
        referencing = f"REFERENCING {rows}" if rows else ""
        run(f"CREATE TRIGGER {name} {when} ON {table} {referencing} EXECUTE FUNCTION {function}()")
        run(f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER {name}")
    for table in ("audit_log", "audit_detail", "audit_queue", "write_probes", "policy_heads"):
        run(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        run(
            f"CREATE POLICY own_workspace ON {table} "
            "USING (workspace = current_setting('pdp.workspace', true))"
        )
