"""Relationships: who is in which group, and what is shared with whom."""

from alembic import op

revision = "0010"
down_revision = "0009"

STATEMENTS = (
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
        workspace, subject_type, subject_id, subject_relation, resource_type, relation, resource_id
    )
    """,
    """
    CREATE INDEX relationships_by_subject_relation
    ON relationships (workspace, subject_type, subject_relation) WHERE subject_relation > ''
    """,
    "CREATE INDEX relationships_by_expiry ON relationships (expires_at) "
    "WHERE expires_at IS NOT NULL",
    "ALTER TABLE relationships ENABLE ROW LEVEL SECURITY",
    "CREATE POLICY own_workspace ON relationships "
    "USING (workspace = current_setting('pdp.workspace', true))",
    "CREATE POLICY chores ON relationships FOR SELECT "
    "USING (expires_at IS NOT NULL AND current_setting('pdp.workspace', true) = '*')",
)


def upgrade() -> None:
    for statement in STATEMENTS:
        op.get_bind().exec_driver_sql(statement)
