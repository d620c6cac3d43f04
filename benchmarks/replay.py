"""Replaying a candidate change over a large log."""

from argparse import Namespace

from benchmarks import service, workload
from benchmarks.service import report, sampling, timed


def run(options: Namespace) -> None:
    one_rule = {"remove": ["type7-viewer"]}
    # This rule could match any request, so the replay decides every event twice.
    everywhere = {
        "rules": [
            {"action": "BLOCK", "priority": 1, "condition": {"var": "resource.attributes.archived"}}
        ]
    }
    with service.running(options) as pdp:
        pdp.fill_log(options.stored)

        def replay(candidate: dict) -> None:
            answer = pdp.admin.post("/api/policies/replay", json=candidate, timeout=None).json()
            assert answer["replayed"] >= options.stored and answer["newlyDenied"]

        for name, candidate in (
            ("one rule of one type", one_rule),
            ("a rule for all types", everywhere),
        ):
            with sampling(pdp.megabytes) as memory:
                rate = options.stored / timed(lambda candidate=candidate: replay(candidate))
            figure = f"{rate:,.0f} events a second, {max(memory) - memory[0]:.0f} MB extra"
            report(name, figure, "20,000", rate >= 20_000)

        bodies = [question.ours() for question in workload.questions()]
        alone = pdp.load(bodies, 64, options.seconds).rate
        with pdp.admin.stream(
            "POST", "/api/policies/replay?progress=true", json=everywhere
        ) as running:
            assert running.is_success
            meanwhile = pdp.load(bodies, 64, options.seconds).rate
        report("decisions a second", f"{alone:,.0f} alone, {meanwhile:,.0f} during a replay")
