"""Decisions that need consent, which is read from Postgres for each."""

from argparse import Namespace

from benchmarks import service, workload
from benchmarks.service import report

_FILL = """
    INSERT INTO consents (workspace, id, owner_id, purpose, granted_at, created_at, metadata)
    SELECT 'default', gen_random_uuid(), 'owner:' || n, 'analytics', now(), now(), '{}'
    FROM generate_series($1::int, $2::int - 1) n
"""
_FEW = 1000


def run(options: Namespace) -> None:
    plain = [question.ours() for question in workload.questions(50_000)]

    def asking_about(owners: int) -> list[dict]:
        return [
            body | {"context": {"purpose": "analytics", "owner_id": f"owner:{n * 7919 % owners}"}}
            for n, body in enumerate(plain)
        ]

    with service.running(options) as pdp:
        # Only a permit needs consent, so this rule permits every request of both loads.
        pdp.admin.add_rule("everything", priority=1)
        pdp.database.sql(_FILL, args=[0, _FEW])
        pdp.load(asking_about(_FEW), 64, options.seconds)
        with_few = pdp.megabytes()
        pdp.database.sql(_FILL, args=[_FEW, options.stored])
        pdp.database.sql("VACUUM ANALYZE consents", "CHECKPOINT", "SELECT")

        rates = pdp.rates({"plain": plain, "with consent": asking_about(options.stored)}, options)
        for name, rate in rates.items():
            report(name, f"{rate:,.0f} a second")
        ratio = rates["with consent"] / rates["plain"]
        report(f"ratio, {options.stored:,} consents", f"{ratio:.2f}", "0.5 or more", ratio >= 0.5)
        report(
            "memory", f"{with_few:.0f} MB with {_FEW:,} consents, {pdp.megabytes():.0f} MB with all"
        )
        if denied := pdp.database.value("SELECT count(*) FROM audit_log WHERE decision = 'deny'"):
            raise SystemExit(f"{denied} decisions found no consent")
