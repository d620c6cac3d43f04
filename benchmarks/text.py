"""The 1,000 rules written as `when`, beside the same rules in JSON Logic."""

from argparse import Namespace

from benchmarks import service, workload
from benchmarks.service import compare_rates, report, timed


def run(options: Namespace) -> None:
    bodies = [question.ours() for question in workload.questions()]
    with service.running(options) as logic, service.running(options) as text:
        policy = {"rules": workload.rules_as_text()}
        took = timed(
            lambda: text.admin.post("/api/policies/import", json=policy).raise_for_status()
        )
        report(f"importing {len(policy['rules']):,} rules as text", f"{took:.1f} s")
        differing = sum(
            logic.admin.decide(body)["reason"] != text.admin.decide(body)["reason"]
            for body in bodies
        )
        report("answers that differ", f"{differing} of {len(bodies):,}", "0", not differing)
        compare_rates({"JSON Logic": (logic, bodies), "CEL": (text, bodies)}, options, 0.95)
