"""Export, search, sealing and decisions, on a log that is already large."""

from argparse import Namespace
from datetime import UTC, datetime, timedelta
from statistics import median

from benchmarks import decisions, service, workload
from benchmarks.service import Service, report, sampling, timed

_OLDEST_UNSEALED = """
    SELECT coalesce(max(extract(epoch FROM clock_timestamp() - timestamp)), 0)::float FROM audit_log
    WHERE id = (SELECT event_ids[1] FROM audit_queue ORDER BY workspace, position LIMIT 1)
"""


def run(options: Namespace) -> None:
    with service.running(options) as pdp:
        pdp.fill_log(options.stored)
        _export(pdp, options.stored)
        _search(pdp)

        def verify() -> None:
            assert pdp.admin.post("/api/audit/verify", timeout=None).json()["ok"]

        report("verifying the log", f"{timed(verify):.1f} s")
        with sampling(lambda: pdp.database.value(_OLDEST_UNSEALED), 0.2) as ages:
            pdp.load(
                [question.ours() for question in workload.questions()], 64, 2 * options.seconds
            )
        report("oldest unsealed event under load", f"{max(ages):.2f} s", "2 s", max(ages) <= 2)
        decisions.race(pdp, options, (64,), options.rounds)


def _export(pdp: Service, stored: int) -> None:
    def download() -> None:
        with pdp.admin.stream("GET", "/audit/export") as response:
            assert sum(chunk.count(b"\n") for chunk in response.iter_bytes()) > stored

    with sampling(pdp.megabytes) as memory:
        rate = stored / timed(download)
    extra = max(memory) - memory[0]
    report("CSV export", f"{rate:,.0f} rows a second", "50,000", rate >= 50_000)
    report("its extra memory", f"{extra:.0f} MB", "100 MB", extra <= 100)


def _search(pdp: Service) -> None:
    def page(n: int) -> None:
        last = datetime.now(UTC).date() - timedelta(days=n % 20)
        filters = {"actor_id": f"user:{n}", "from": last - timedelta(days=7), "to": last}
        assert pdp.admin.get("/api/audit", params=filters).json()["events"]

    took = [1000 * timed(lambda n=n: page(n)) for n in range(1, 41)]
    figure = f"median {median(took):.0f} ms, slowest of {len(took)} {max(took):.0f} ms"
    report("a page by actor and date", figure, "100 ms", max(took) < 100)
