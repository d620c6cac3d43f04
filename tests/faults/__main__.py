"""The command line of the fault suite: `python -m tests.faults`."""

import argparse
import os
import signal
import sys
import time

from pdp.base.errors import SetupError
from pdp.cli.serve import allow_many_connections
from pdp.db.embedded import binaries
from tests.faults import pgbouncer, scenarios
from tests.faults.checks import Broken
from tests.faults.rig import Rig
from tests.faults.trial import Trial


def _plan(options):
    """Returns the names of the faults to run on each route: direct, and through PgBouncer."""
    direct, pooled = scenarios.DIRECT, list(scenarios.ALL)
    if options.faults:
        direct, pooled = ([n for n in names if n in options.faults] for names in (direct, pooled))
    elif options.short:
        direct, pooled = scenarios.SHORT_DIRECT, scenarios.SHORT_POOLED
    routes = {"direct": direct, "pgbouncer": pooled}
    return {r: names for r, names in routes.items() if names and options.route in (None, r)}


def _missing_programs(plan):
    missing = [name for name in ("pg_basebackup", "psql") if not (binaries() / name).exists()]
    return missing + ["pgbouncer"] * ("pgbouncer" in plan and not pgbouncer.program())


def _run(route, names, short):
    """Runs the faults, and returns how many failed.

    A failed trial may leave its fault in place, so the rig is rebuilt after it.
    """
    waiting, broken = list(names), 0
    while waiting:
        with Rig(pooled=route == "pgbouncer") as rig:
            while waiting:
                name, trial = waiting.pop(0), Trial(rig, short)
                trial.run(scenarios.ALL[name])
                verdict = "BROKEN" if trial.problems else "ok"
                print(f"{verdict:6} {route:9} {name:21} {trial.summary()}", flush=True)
                if trial.problems:
                    print(*(f"       {problem}" for problem in trial.problems), sep="\n")
                    broken += 1
                    break
    return broken


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults")
    parser.add_argument("faults", nargs="*", help=f"any of {', '.join(scenarios.ALL)}")
    parser.add_argument("--short", action="store_true", help="fewer and briefer faults, for CI")
    parser.add_argument("--route", choices=("direct", "pgbouncer"), help="default: both")
    options = parser.parse_args()
    if unknown := set(options.faults) - scenarios.ALL.keys():
        parser.error(f"no such fault: {', '.join(sorted(unknown))}")
    if not (plan := _plan(options)):
        parser.error("that fault needs --route pgbouncer")
    if missing := _missing_programs(plan):
        parser.error(f"install {' and '.join(missing)} first")

    # Exit by an exception, so that every child process is stopped on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    allow_many_connections()
    # The proxies are threads of this process, and every database round trip waits for one of them
    # to get the GIL.
    sys.setswitchinterval(0.0005)

    began, count = time.monotonic(), sum(map(len, plan.values()))
    print(f"{count} faults on {os.cpu_count()} cores", flush=True)
    broken = sum(_run(route, names, options.short) for route, names in plan.items())
    print(f"{broken} of {count} broken, in {time.monotonic() - began:.0f} s")
    return 1 if broken else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Broken, SetupError) as error:
        sys.exit(str(error))
