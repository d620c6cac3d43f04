"""Policy objects, their numbered versions, and what each version wrote."""

from alembic import op

revision = "0002"
down_revision = "0001"

TABLES = """
-- Who made a version is in its audit event alone, where it can be erased.
CREATE TABLE policy_versions (
    workspace text COLLATE "C",
    version bigint,
    token uuid NOT NULL,
    created_at timestamptz NOT NULL,
    event_id uuid NOT NULL,
    PRIMARY KEY (workspace, version)
);

CREATE TABLE policy_objects (
    workspace text COLLATE "C",
    kind text COLLATE "C",
    key text COLLATE "C",
    body text NOT NULL,
    source text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    created_at timestamptz NOT NULL,
    updated_at timestamptz NOT NULL,
    PRIMARY KEY (workspace, kind, key)
);

-- Every body that an object ever had. A null body is a deletion.
CREATE TABLE policy_history (
    workspace text COLLATE "C",
    kind text COLLATE "C",
    key text COLLATE "C",
    version bigint,
    body text,
    source text COLLATE "C" NOT NULL,
    PRIMARY KEY (workspace, kind, key, version)
);
CREATE INDEX policy_history_by_version ON policy_history (workspace, version)
"""


def upgrade() -> None:
    run = op.get_bind().exec_driver_sql
    for statement in TABLES.split(";\n"):
        run(statement)
    for table in ("policy_versions", "policy_objects", "policy_history"):
        run(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        run(
            f"CREATE POLICY own_workspace ON {table} "
            "USING (workspace = current_setting('pdp.workspace', true))"
        )
