"""Decisions under a rate limit, which are counted in the transaction that records them."""

from argparse import Namespace

from benchmarks import service, workload
from benchmarks.service import report


def run(options: Namespace) -> None:
    with service.running(options) as pdp:
        limit = {"max": 10**9, "per": "1h", "by": ["actor.actor_id"]}
        pdp.admin.add_rule("limited", condition=workload.equals("tool", "send"), limit=limit)
        loads = {
            "no limit": [question.ours() for question in workload.questions()],
            "a limit, one key": [{"tool": "send", "agent": "a"}],
            "a limit, 5,000 keys": [{"tool": "send", "agent": f"a{n}"} for n in range(5000)],
        }
        for name, rate in pdp.rates(loads, options).items():
            report(name, f"{rate:,.0f} a second")
        # Compare in one statement, because the last requests may still be committing.
        if uncounted := pdp.database.value(
            "SELECT count(*) - (SELECT sum(cost) FROM limit_usage)"
            " FROM audit_log WHERE rule_id = 'limited'"
        ):
            raise SystemExit(f"the permits and the counters differ by {uncounted}")
