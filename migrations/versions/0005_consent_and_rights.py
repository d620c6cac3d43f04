"""Consents, devices, AI settings and spending, legal holds, and the retention schedule."""

from alembic import op

revision = "0005"
down_revision = "0004"

TABLES = {
    "consents": """
        id uuid,
        owner_id text COLLATE "C" NOT NULL,
        purpose text COLLATE "C" NOT NULL,
        target_agent text COLLATE "C",
        capabilities text[],
        declared text[],
        context_hash text,
        granted_at timestamptz,
        expires_at timestamptz,
        revoked_at timestamptz,
        replaced_at timestamptz,
        created_at timestamptz NOT NULL,
        metadata text NOT NULL,
        PRIMARY KEY (workspace, id)""",
    "vault": """
        owner_id text COLLATE "C",
        name text COLLATE "C",
        PRIMARY KEY (workspace, owner_id, name)""",
    "devices": """
        id text COLLATE "C",
        owner_id text COLLATE "C" NOT NULL,
        name text NOT NULL,
        created_at timestamptz NOT NULL,
        PRIMARY KEY (workspace, id)""",
    "ai_settings": """
        owner_id text COLLATE "C",
        body text NOT NULL,
        PRIMARY KEY (workspace, owner_id)""",
    "ai_providers": """
        owner_id text COLLATE "C",
        provider text COLLATE "C",
        PRIMARY KEY (workspace, owner_id, provider)""",
    "ai_spending": """
        decision_id uuid,
        owner_id text COLLATE "C" NOT NULL,
        month date NOT NULL,
        amount numeric NOT NULL,
        PRIMARY KEY (workspace, decision_id)""",
    "legal_holds": """
        id uuid,
        subject text COLLATE "C" NOT NULL,
        reason text NOT NULL,
        created_at timestamptz NOT NULL,
        PRIMARY KEY (workspace, id)""",
    "retention_runs": """
        rule_id text COLLATE "C",
        started_at timestamptz NOT NULL,
        PRIMARY KEY (workspace, rule_id)""",
}

OTHER_STATEMENTS = (
    "CREATE INDEX consents_by_owner ON consents (workspace, owner_id, purpose, replaced_at)",
    "CREATE INDEX devices_by_owner ON devices (workspace, owner_id)",
    "CREATE INDEX ai_spending_by_owner ON ai_spending (workspace, owner_id, month)",
    "CREATE INDEX policy_objects_retention ON policy_objects (workspace) WHERE kind = 'retention'",
    "CREATE POLICY chores ON policy_objects FOR SELECT "
    "USING (kind = 'retention' AND current_setting('pdp.workspace', true) = '*')",
)


def upgrade() -> None:
    run = op.get_bind().exec_driver_sql
    for table, columns in TABLES.items():
        run(f'CREATE TABLE {table} (workspace text COLLATE "C", {columns})')
        run(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        run(
            f"CREATE POLICY own_workspace ON {table} "
            "USING (workspace = current_setting('pdp.workspace', true))"
        )
    for statement in OTHER_STATEMENTS:
        run(statement)
