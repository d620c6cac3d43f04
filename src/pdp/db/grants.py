"""Grants and revokes the roles' privileges on our tables, view, sequences and functions.

Postgres lets everyone execute a new function, and `ALTER DEFAULT PRIVILEGES` can give every new
table to any role, as Supabase does for `anon`. Row-level security is no defence against such a
role, because it can name any workspace itself.
"""

from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.db.tables import metadata

_PUBLIC = "PUBLIC"
_VERSION_TABLE = "pdp_migrations"
_FUNCTIONS = (
    *("pdp_enter", "pdp_record", "pdp_erase_details"),
    *("pdp_shapes", "pdp_walk_up", "pdp_walk_down"),
)
# The view runs with its reader's rights, so a reporting login needs the tables behind it too.
_REPORTING = ("security_audit", "audit_log", "audit_detail")
_OBJECTS_NAMED = 5

_GRANTED = text("""
    WITH here AS (SELECT oid FROM pg_namespace WHERE nspname = current_schema()),
    relation AS (
        SELECT oid, relname, relowner, relacl FROM pg_class
        WHERE relnamespace = (TABLE here) AND relname = ANY (:relations)
    ), object (kind, name, owner, acl) AS (
        SELECT 'TABLE', relname, relowner, relacl FROM relation
        UNION ALL
        SELECT 'TABLE', relname, relowner, attacl
        FROM relation JOIN pg_attribute ON attrelid = relation.oid WHERE NOT attisdropped
        UNION ALL
        SELECT 'SEQUENCE', s.relname, s.relowner, s.relacl
        FROM pg_class s JOIN pg_depend d ON (d.classid, d.objid) = (s.tableoid, s.oid)
        WHERE s.relkind = 'S' AND d.refobjid IN (SELECT oid FROM relation)
        UNION ALL
        SELECT 'FUNCTION', proname, proowner, coalesce(proacl, acldefault('f', proowner))
        FROM pg_proc WHERE pronamespace = (TABLE here) AND (
            proname = ANY (:functions) OR starts_with(proname, 'pdp_') AND oid IN (
                SELECT tgfoid FROM pg_trigger WHERE tgrelid IN (SELECT oid FROM relation)
            )
        )
    )
    SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE pg_get_userbyid(grantee)::text END,
           kind, name::text, privilege_type
    FROM object, aclexplode(acl) WHERE grantee <> owner
""")
_GRANTED_BY_DEFAULT = text("""
    SELECT pg_get_userbyid(grantee)::text FROM pg_default_acl, aclexplode(defaclacl)
    WHERE defaclobjtype = 'r' AND grantee <> 0
      AND defaclrole = (SELECT relowner FROM pg_class WHERE oid = 'audit_log'::regclass)
      AND defaclnamespace IN (0, to_regnamespace(quote_ident(current_schema())))
""")
_WITH_ALL_DATA = text("""
    SELECT member.rolname::text, everything.rolname::text FROM pg_auth_members m
    JOIN pg_roles member ON member.oid = m.member
    JOIN pg_roles everything ON everything.oid = roleid
    WHERE everything.rolname IN ('pg_read_all_data', 'pg_write_all_data') AND NOT member.rolsuper
      AND NOT pg_has_role(
          member.oid, (SELECT relowner FROM pg_class WHERE oid = 'audit_log'::regclass), 'MEMBER'
      )
""")


class Right(NamedTuple):
    kind: str
    name: str
    privilege: str


_SERVING_RIGHTS = frozenset(
    {
        *(
            Right("TABLE", table.name, privilege)
            for table in metadata.tables.values()
            for privilege in table.info["grants"].split(", ")
        ),
        *(Right("TABLE", name, "SELECT") for name in ("security_audit", _VERSION_TABLE)),
        *(Right("FUNCTION", name, "EXECUTE") for name in _FUNCTIONS),
    }
)


async def reconcile(connection: AsyncConnection, serving: str | None) -> dict[str, str]:
    """Grants each serving role its rights, and revokes any that were not granted on purpose.

    Run it as the tables' owner. Returns a description of what each other role has lost.
    """
    granted = await _granted(connection)
    by_default = set(await connection.scalars(_GRANTED_BY_DEFAULT))
    ours = {role for role, held in granted.items() if _is_serving_role(role, held)}
    ours |= {serving} if serving else set()
    revoked = {}
    for role, held in granted.items():
        kept = (
            _SERVING_RIGHTS if role in ours else _deliberate_rights(role, held, role in by_default)
        )
        await _change(connection, "REVOKE {} FROM {} CASCADE", role, held - kept)
        # PUBLIC may execute functions in every new database, so that loss is not reported.
        lost = {right for right in held - kept if role != _PUBLIC or right.kind != "FUNCTION"}
        if lost and role not in ours:
            revoked[role] = _described(lost)
    # CASCADE may have revoked a right that another role had passed on to a serving role, so grant
    # everything again.
    for role in ours:
        await _change(connection, "GRANT {} TO {}", role, set(_SERVING_RIGHTS))
    return revoked


async def rights_of_other_roles(connection: AsyncConnection) -> dict[str, str]:
    """Describes the rights of each role that neither owns the tables nor is a serving role."""
    granted = await _granted(connection)
    login = await connection.scalar(text("SELECT current_user::text"))
    others = {
        role: _described(held)
        for role, held in granted.items()
        if role != login and not _is_serving_role(role, held)
    }
    for role, everything in await connection.execute(_WITH_ALL_DATA):
        others[role] = "; ".join(filter(None, (others.get(role), f"member of {everything}")))
    return others


async def _granted(connection: AsyncConnection) -> dict[str, set[Right]]:
    """Returns each role's rights, except the owner's. A column's rights count as its table's."""
    names = {
        "relations": [*metadata.tables, "security_audit", _VERSION_TABLE],
        "functions": _FUNCTIONS,
    }
    granted = defaultdict(set)
    for role, *right in await connection.execute(_GRANTED, names):
        granted[role].add(Right(*right))
    return dict(sorted(granted.items()))


def _is_serving_role(role: str, held: set[Right]) -> bool:
    """Whether a migration made this a serving role. No blanket grant gives this mix of rights."""
    distinctive = ("audit_log", _VERSION_TABLE, "pdp_record", "pdp_erase_details")
    ours, theirs = (
        {r for r in rights if r.name in distinctive} for rights in (_SERVING_RIGHTS, held)
    )
    return role != _PUBLIC and ours == theirs


def _deliberate_rights(role: str, held: set[Right], has_defaults: bool) -> set[Right]:
    """Returns the read rights in `held` that an operator must have granted on purpose."""
    # Nobody needs the migrations table, so a right on it must have come from a blanket grant.
    blanket = {right.privilege for right in held if right.name == _VERSION_TABLE}
    if role == _PUBLIC or blanket - {"SELECT"} or (blanket and has_defaults):
        return set()
    return {
        right
        for right in held
        if (right.kind, right.privilege) == ("TABLE", "SELECT")
        and (right.name in _REPORTING or not has_defaults)
    }


async def _change(
    connection: AsyncConnection, statement: str, role: str, rights: set[Right]
) -> None:
    quote = connection.dialect.identifier_preparer.quote_identifier
    names = defaultdict(list)
    for right in sorted(rights):
        names[right.privilege, right.kind].append(quote(right.name))
    for (privilege, kind), objects in names.items():
        what = f"{privilege} ON {kind} {', '.join(objects)}"
        whom = role if role == _PUBLIC else quote(role)
        await connection.exec_driver_sql(statement.format(what, whom))


def _described(rights: set[Right]) -> str:
    privileges = sorted({right.privilege for right in rights})
    names = sorted({right.name for right in rights})
    more = f" and {len(names) - _OBJECTS_NAMED} more" if len(names) > _OBJECTS_NAMED else ""
    return f"{', '.join(privileges)} on {', '.join(names[:_OBJECTS_NAMED])}{more}"
