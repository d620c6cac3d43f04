"""What a decision can spend: approvals and rate limits. And the answers kept for retries."""

from alembic import op

revision = "0004"
down_revision = "0003"

TABLES = """
CREATE TABLE approvals (
    workspace text COLLATE "C",
    id uuid,
    status text COLLATE "C" NOT NULL,
    actor_id text COLLATE "C" NOT NULL,
    question bytea NOT NULL,
    body text NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    due_at timestamptz,
    PRIMARY KEY (workspace, id)
);
CREATE INDEX approvals_by_status ON approvals (workspace, status, created_at);
CREATE INDEX approvals_by_actor ON approvals (workspace, actor_id, status);
CREATE INDEX approvals_by_due ON approvals (due_at) WHERE due_at IS NOT NULL;

-- With a running total, a window's sum takes two rows, however many it spans.
CREATE TABLE limit_usage (
    workspace text COLLATE "C",
    counter bytea,
    at timestamptz,
    cost numeric NOT NULL,
    total numeric NOT NULL,
    key_digests bytea NOT NULL,
    expires_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, counter, at)
);
CREATE INDEX limit_usage_by_expiry ON limit_usage (expires_at);

CREATE TABLE kept_answers (
    workspace text COLLATE "C",
    key bytea,
    question bytea NOT NULL,
    actor_id text COLLATE "C" NOT NULL,
    answer text NOT NULL,
    expires_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, key)
);
CREATE INDEX kept_answers_by_expiry ON kept_answers (expires_at)
"""


def upgrade() -> None:
    run = op.get_bind().exec_driver_sql
    for statement in TABLES.split(";\n"):
        run(statement)
    for table in ("approvals", "limit_usage", "kept_answers"):
        run(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        for name, action, test in (
            ("own_workspace", "ALL", "workspace"),
            ("chores", "SELECT", "'*'"),
        ):
            run(
                f"CREATE POLICY {name} ON {table} FOR {action} "
                f"USING (current_setting('pdp.workspace', true) = {test})"
            )
