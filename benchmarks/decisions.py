"""Decisions a second and their latency, beside Cerbos."""

from argparse import Namespace
from statistics import median

import httpx

from benchmarks import cerbos, service, workload, wrk
from benchmarks.service import report, spread

_CHECKED = 1000


def run(options: Namespace) -> None:
    with service.running(options) as pdp:
        # Rounds vary by more than our margin over the target, so this part runs more of them.
        race(pdp, options, (64, 1), 3 * options.rounds)


def race(pdp: service.Service, options: Namespace, loads: tuple[int, ...], rounds: int) -> None:
    """Checks that pdp and Cerbos agree, then loads them in turn. `loads` are connection counts."""
    questions, before = workload.questions(), pdp.decisions_stored()
    ours, theirs = [q.ours() for q in questions], [q.for_cerbos() for q in questions]
    with cerbos.running() as peer:
        with httpx.Client(base_url=peer) as client:
            permits = [cerbos.permits(client, question) for question in questions[:_CHECKED]]
        if permits != [pdp.admin.decide(body)["effect"] == "permit" for body in ours[:_CHECKED]]:
            raise SystemExit("the two servers do not give the same answers")
        report("same answers", f"{_CHECKED} questions, {sum(permits)} permitted")

        answers = _CHECKED + pdp.turn(ours, 64, 3).answers
        wrk.load(peer + cerbos.PATH, theirs, 64, 3)
        for connections in loads:
            pairs = [
                (
                    pdp.turn(ours, connections, options.seconds),
                    wrk.load(peer + cerbos.PATH, theirs, connections, options.seconds),
                )
                for _ in range(rounds)
            ]
            answers += sum(our_run.answers for our_run, _ in pairs)
            _compare(connections, pairs)

        # There may be more rows than answers: wrk does not wait for those in flight when it stops.
        if (stored := pdp.decisions_stored() - before) < answers:
            raise SystemExit(f"{answers} answers, but only {stored} rows")
        report("rows held", f"{stored:,} for {answers:,} answers")


def _compare(connections: int, pairs: list[tuple[wrk.Run, wrk.Run]]) -> None:
    for name, runs in zip(("pdp", "Cerbos"), zip(*pairs, strict=True), strict=True):
        report(
            f"{name}, {connections} connections",
            f"{median(run.rate for run in runs):,.0f} a second,"
            f" median {median(run.median_ms for run in runs):.2f} ms,"
            f" p99 {median(run.p99_ms for run in runs):.2f} ms",
        )
    if connections == 1:
        ratio, figure = spread([ours.median_ms / theirs.median_ms for ours, theirs in pairs])
        report("ratio of medians", figure, "1.5 or less", ratio <= 1.5)
        return
    ratio, figure = spread([ours.rate / theirs.rate for ours, theirs in pairs])
    report("ratio of rates", figure, "1.5 or more", ratio >= 1.5)
    ratio, figure = spread([ours.p99_ms / theirs.p99_ms for ours, theirs in pairs])
    report("ratio of p99s", figure, "1.0 or less", ratio <= 1)
