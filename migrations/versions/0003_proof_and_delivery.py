"""The Merkle tree, reported results, reports, alerts and the outbox."""

from alembic import op

revision = "0003"
down_revision = "0002"

TABLES = """
CREATE TABLE audit_leaves (
    workspace text COLLATE "C",
    position bigint,
    event_id uuid NOT NULL,
    hash bytea NOT NULL,
    PRIMARY KEY (workspace, position)
);
CREATE UNIQUE INDEX audit_leaves_by_event ON audit_leaves (event_id);

CREATE TABLE audit_nodes (
    workspace text COLLATE "C",
    level smallint,
    position bigint,
    hash bytea NOT NULL,
    PRIMARY KEY (workspace, level, position)
);

CREATE TABLE audit_checkpoints (
    workspace text COLLATE "C",
    size bigint,
    note text NOT NULL,
    public_key bytea NOT NULL,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, size)
);

-- Leads from a decision to the event that reports its result.
CREATE TABLE decision_results (
    workspace text COLLATE "C",
    decision_id uuid,
    event_id uuid NOT NULL,
    status text COLLATE "C" NOT NULL,
    PRIMARY KEY (workspace, decision_id)
);

CREATE TABLE audit_reports (
    workspace text COLLATE "C",
    id uuid,
    status text COLLATE "C" NOT NULL,
    title text NOT NULL,
    period_start timestamptz NOT NULL,
    period_end timestamptz NOT NULL,
    content text NOT NULL,
    created_at timestamptz NOT NULL,
    updated_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, id)
);
CREATE TRIGGER frozen BEFORE UPDATE ON audit_reports FOR EACH ROW
WHEN (OLD.status <> 'draft' AND (
    NEW.status <> 'archived'
    OR (OLD.workspace, OLD.id, OLD.title, OLD.period_start, OLD.period_end, OLD.content)
    <> (NEW.workspace, NEW.id, NEW.title, NEW.period_start, NEW.period_end, NEW.content)))
EXECUTE FUNCTION pdp_refuse_change();
CREATE TRIGGER kept BEFORE DELETE ON audit_reports FOR EACH ROW WHEN (OLD.status <> 'draft')
EXECUTE FUNCTION pdp_refuse_change();

CREATE TABLE alert_rules (
    workspace text COLLATE "C",
    id uuid,
    body text NOT NULL,
    created_at timestamptz NOT NULL,
    checked_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, id)
);

CREATE TABLE alert_occurrences (
    workspace text COLLATE "C",
    rule_id uuid,
    group_digest bytea,
    last_met_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, rule_id, group_digest)
);

CREATE TABLE webhooks (
    workspace text COLLATE "C",
    id uuid,
    url text NOT NULL,
    topics text[] NOT NULL,
    secret text NOT NULL,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, id)
);

CREATE TABLE outbox (
    workspace text COLLATE "C",
    id uuid,
    destination text COLLATE "C" NOT NULL,
    payload text NOT NULL,
    attempts integer NOT NULL,
    due_at timestamptz NOT NULL,
    last_error text,
    PRIMARY KEY (workspace, id)
);
CREATE INDEX outbox_by_destination ON outbox (workspace, destination, due_at)
"""

APPEND_ONLY = ("audit_leaves", "audit_nodes", "audit_checkpoints", "decision_results")
OTHERS = ("audit_reports", "alert_rules", "alert_occurrences", "webhooks", "outbox")


def upgrade() -> None:
    run = op.get_bind().exec_driver_sql
    for statement in TABLES.split(";\n"):
        run(statement)
    for table in APPEND_ONLY:
        run(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "EXECUTE FUNCTION pdp_refuse_change()"
        )
        run(f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER append_only")
    for table in (*APPEND_ONLY, *OTHERS):
        run(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        run(
            f"CREATE POLICY own_workspace ON {table} "
            "USING (workspace = current_setting('pdp.workspace', true))"
        )
    # Background chores must find out which workspaces have work for them.
    for table in ("audit_queue", "alert_rules", "outbox"):
        run(
            f"CREATE POLICY chores ON {table} FOR SELECT "
            "USING (current_setting('pdp.workspace', true) = '*')"
        )
