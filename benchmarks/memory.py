"""One worker's memory over `--minutes` of full load."""

from argparse import Namespace
from statistics import median

from benchmarks import service, workload
from benchmarks.service import report, sampling


def run(options: Namespace) -> None:
    bodies = [question.ours() for question in workload.questions(100_000)]
    with service.running(options) as pdp, sampling(pdp.megabytes, 1) as memory:
        done = pdp.load(bodies, 64, 60 * options.minutes)
    report("load", f"{done.answers:,} decisions, {done.rate:,.0f} a second")
    report("the most", f"{max(memory):.1f} MB", "150 MB", max(memory) <= 150)
    tenth = len(memory) // 10
    early, late = median(memory[tenth : 2 * tenth]), median(memory[-tenth:])
    figure = f"{early:.1f} MB in the second tenth of the time, {late:.1f} MB in the last"
    report("growth", figure, "under 2%", late < 1.02 * early)
