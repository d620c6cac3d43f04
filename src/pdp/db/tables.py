"""The tables as the newest migration leaves them. `alembic check` verifies that they match.

Every table has a `workspace` column and row-level security on it. `info["grants"]` is all that the
serving login may do to the table.
"""

from typing import Any, TypeAlias

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Column,
    Date,
    DateTime,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Numeric,
    Select,
    SmallInteger,
    Table,
    Text,
    Uuid,
    text,
)
from sqlalchemy.schema import SchemaItem

metadata = MetaData()

Query: TypeAlias = Select[*tuple[Any, ...]]

APPEND_ONLY = "SELECT, INSERT"
READ_WRITE = "SELECT, INSERT, UPDATE, DELETE"

# Ids are compared byte by byte: quicker, and immune to a change in the system's collation.
_ID = Text(collation="C")
_UUID = Uuid(as_uuid=False)
_TIME = DateTime(timezone=True)


def _table(name: str, grants: str, *items: SchemaItem) -> Table:
    return Table(name, metadata, *items, info={"grants": grants})


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _key(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _expiry(table: str) -> tuple[SchemaItem, ...]:
    """An `expires_at` column and its index, for rows that an erasure has to keep for a while."""
    is_set = text("expires_at IS NOT NULL")
    return Column("expires_at", _TIME), Index(
        f"{table}_by_expiry", "expires_at", postgresql_where=is_set
    )


audit_log = _table(
    "audit_log",
    APPEND_ONLY,
    _key("id", _UUID),
    _required("timestamp", _TIME),
    Column("policy_version", BigInteger),
    _required("workspace", _ID),
    _required("event_type", _ID),
    Column("actor_type", _ID),
    Column("action", _ID),
    Column("resource_type", _ID),
    Column("decision", _ID),
    Column("reason", _ID),
    Column("outcome", _ID),
    Column("rule_id", _ID),
    _required("detail_digest", LargeBinary),
    Index("audit_log_by_time", "workspace", "timestamp", "id"),
    Index(
        "audit_log_by_type",
        "workspace",
        "event_type",
        "timestamp",
        postgresql_where=text("event_type <> 'policy_evaluated'"),
    ),
)

audit_detail = _table(
    "audit_detail",
    APPEND_ONLY,
    _key("id", _UUID),
    _required("timestamp", _TIME),
    _required("workspace", _ID),
    # A remnant (see pdp.audit.log.erasure) has a remnant_salt, but no salt and no JSON.
    Column("salt", LargeBinary),
    Column("actor_id", _ID),
    Column("resource_id", _ID),
    Column("owner_id", _ID),
    Column("request_id", _ID),
    Column("plugin", _ID),
    Column("args", Text),
    Column("context", Text),
    Column("details", Text),
    Column("remnant_salt", LargeBinary),
    *(
        Index(
            f"audit_detail_by_{name}",
            f"{name}_id",
            "workspace",
            "timestamp",
            postgresql_where=text(f"{name}_id IS NOT NULL"),
        )
        for name in ("actor", "resource", "owner", "request")
    ),
)

audit_queue = _table(
    "audit_queue",
    "SELECT, INSERT, DELETE",
    _key("workspace", _ID),
    Column("position", BigInteger, Identity(always=True), primary_key=True),
    _required("event_ids", ARRAY(_UUID)),
)

write_probes = _table("write_probes", READ_WRITE, _key("workspace", _ID), _required("at", _TIME))

policy_heads = _table(
    "policy_heads",
    "SELECT, INSERT, UPDATE",
    _key("workspace", _ID),
    _required("version", BigInteger),
    _required("token", _UUID),
)

policy_versions = _table(
    "policy_versions",
    APPEND_ONLY,
    _key("workspace", _ID),
    _key("version", BigInteger),
    _required("token", _UUID),
    _required("created_at", _TIME),
    _required("event_id", _UUID),
    Column("provenance", Text, nullable=False, server_default="{}"),
)

proposals = _table(
    "proposals",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("status", _ID),
    _required("body", Text),
    _required("created_at", _TIME),
)

policy_objects = _table(
    "policy_objects",
    READ_WRITE,
    _key("workspace", _ID),
    _key("kind", _ID),
    _key("key", _ID),
    _required("body", Text),
    _required("source", _ID),
    _required("version", BigInteger),
    _required("created_at", _TIME),
    _required("updated_at", _TIME),
    Index("policy_objects_retention", "workspace", postgresql_where=text("kind = 'retention'")),
)

policy_history = _table(
    "policy_history",
    APPEND_ONLY,
    _key("workspace", _ID),
    _key("kind", _ID),
    _key("key", _ID),
    _key("version", BigInteger),
    Column("body", Text),
    _required("source", _ID),
    Index("policy_history_by_version", "workspace", "version"),
)

audit_leaves = _table(
    "audit_leaves",
    APPEND_ONLY,
    _key("workspace", _ID),
    _key("position", BigInteger),
    _required("event_id", _UUID),
    _required("hash", LargeBinary),
    Index("audit_leaves_by_event", "event_id", unique=True),
)

audit_nodes = _table(
    "audit_nodes",
    APPEND_ONLY,
    _key("workspace", _ID),
    _key("level", SmallInteger),
    _key("position", BigInteger),
    _required("hash", LargeBinary),
)

audit_checkpoints = _table(
    "audit_checkpoints",
    APPEND_ONLY,
    _key("workspace", _ID),
    _key("size", BigInteger),
    _required("note", Text),
    _required("public_key", LargeBinary),
    _required("created_at", _TIME),
)

decision_counts = _table(
    "decision_counts",
    "SELECT, INSERT, UPDATE",
    _key("workspace", _ID),
    _key("hour", _TIME),
    _key("outcome", _ID),
    _required("decisions", BigInteger),
)

decision_results = _table(
    "decision_results",
    APPEND_ONLY,
    _key("workspace", _ID),
    _key("decision_id", _UUID),
    _required("event_id", _UUID),
    _required("status", _ID),
)

audit_reports = _table(
    "audit_reports",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("status", _ID),
    _required("title", Text),
    _required("period_start", _TIME),
    _required("period_end", _TIME),
    _required("content", Text),
    _required("created_at", _TIME),
    _required("updated_at", _TIME),
)

alert_rules = _table(
    "alert_rules",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("body", Text),
    _required("created_at", _TIME),
    _required("checked_at", _TIME),
)

alert_occurrences = _table(
    "alert_occurrences",
    READ_WRITE,
    _key("workspace", _ID),
    _key("rule_id", _UUID),
    _key("group_digest", LargeBinary),
    _required("last_met_at", _TIME),
)

webhooks = _table(
    "webhooks",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("url", Text),
    _required("topics", ARRAY(Text)),
    _required("secret", Text),
    _required("created_at", _TIME),
)

outbox = _table(
    "outbox",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("destination", _ID),
    _required("payload", Text),
    _required("attempts", Integer),
    _required("due_at", _TIME),
    Column("last_error", Text),
    Index("outbox_by_destination", "workspace", "destination", "due_at"),
)

approvals = _table(
    "approvals",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("status", _ID),
    _required("actor_id", _ID),
    _required("question", LargeBinary),
    _required("body", Text),
    _required("created_at", _TIME),
    _required("expires_at", _TIME),
    Column("due_at", _TIME),
    Index("approvals_by_status", "workspace", "status", "created_at"),
    Index("approvals_by_actor", "workspace", "actor_id", "status"),
    Index("approvals_by_due", "due_at", postgresql_where=text("due_at IS NOT NULL")),
)

limit_usage = _table(
    "limit_usage",
    "SELECT, INSERT, DELETE",
    _key("workspace", _ID),
    _key("counter", LargeBinary),
    _key("at", _TIME),
    _required("cost", Numeric),
    _required("total", Numeric),
    _required("key_digests", LargeBinary),
    _required("expires_at", _TIME),
    Index("limit_usage_by_expiry", "expires_at"),
)

kept_answers = _table(
    "kept_answers",
    READ_WRITE,
    _key("workspace", _ID),
    _key("key", LargeBinary),
    _required("question", LargeBinary),
    _required("actor_id", _ID),
    _required("answer", Text),
    _required("expires_at", _TIME),
    Index("kept_answers_by_expiry", "expires_at"),
)

consents = _table(
    "consents",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("owner_id", _ID),
    _required("purpose", _ID),
    Column("target_agent", _ID),
    Column("capabilities", ARRAY(Text)),
    Column("declared", ARRAY(Text)),
    Column("context_hash", Text),
    *(Column(f"{name}_at", _TIME) for name in ("granted", "expires", "revoked", "replaced")),
    _required("created_at", _TIME),
    _required("metadata", Text),
    Index("consents_by_owner", "workspace", "owner_id", "purpose", "replaced_at"),
)

vault = _table(
    "vault", READ_WRITE, _key("workspace", _ID), _key("owner_id", _ID), _key("name", _ID)
)

devices = _table(
    "devices",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _ID),
    _required("owner_id", _ID),
    _required("name", Text),
    _required("created_at", _TIME),
    Index("devices_by_owner", "workspace", "owner_id"),
)

ai_settings = _table(
    "ai_settings",
    READ_WRITE,
    _key("workspace", _ID),
    _key("owner_id", _ID),
    _required("body", Text),
    *_expiry("ai_settings"),
)

ai_providers = _table(
    "ai_providers", READ_WRITE, _key("workspace", _ID), _key("owner_id", _ID), _key("provider", _ID)
)

ai_spending = _table(
    "ai_spending",
    READ_WRITE,
    _key("workspace", _ID),
    _key("decision_id", _UUID),
    _required("owner_id", _ID),
    _required("month", Date),
    _required("amount", Numeric),
    Column("settled_by", _UUID),
    Index("ai_spending_by_owner", "workspace", "owner_id", "month"),
    *_expiry("ai_spending"),
)

legal_holds = _table(
    "legal_holds",
    READ_WRITE,
    _key("workspace", _ID),
    _key("id", _UUID),
    _required("subject", _ID),
    _required("reason", Text),
    _required("created_at", _TIME),
)

retention_runs = _table(
    "retention_runs",
    READ_WRITE,
    _key("workspace", _ID),
    _key("rule_id", _ID),
    _required("started_at", _TIME),
)

# The key serves the walk from a resource, and `relationships_by_subject` the walk from an actor.
relationships = _table(
    "relationships",
    READ_WRITE,
    _key("workspace", _ID),
    _key("resource_type", _ID),
    _key("resource_id", _ID),
    _key("relation", _ID),
    # Empty for a plain subject. It comes first, so that a walk reads the groups that a resource is
    # shared with, and skips the people.
    _key("subject_relation", _ID),
    _key("subject_type", _ID),
    _key("subject_id", _ID),
    # The key has canonical types. These hold any other spelling, such as `user`, to show it back.
    Column("resource_type_as_written", Text),
    Column("subject_type_as_written", Text),
    *_expiry("relationships"),
    Index(
        "relationships_by_subject",
        *("workspace", "subject_type", "subject_id", "subject_relation"),
        *("resource_type", "relation", "resource_id", "expires_at"),
    ),
    Index(
        "relationships_by_shape",
        *("workspace", "subject_relation", "subject_type", "resource_type", "relation"),
        postgresql_where=text("relation > ''"),
    ),
)
