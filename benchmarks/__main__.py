import argparse
import os
import platform
import shutil

from benchmarks import (
    audit,
    authzen,
    consent,
    console,
    decisions,
    growth,
    limits,
    memory,
    redaction,
    relationships,
    replay,
    scale,
    sizing,
    text,
)

PARTS = {
    "decisions": decisions,
    "sizing": sizing,
    "scale": scale,
    "text": text,
    "growth": growth,
    "memory": memory,
    "audit": audit,
    "limits": limits,
    "consent": consent,
    "relationships": relationships,
    "authzen": authzen,
    "redaction": redaction,
    "replay": replay,
    "console": console,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seconds", type=int, default=8, help="the length of one timed run")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--stored", type=int, default=1_000_000, help="events, consents, relationships"
    )
    parser.add_argument("--minutes", type=int, default=10, help="of load, for `memory`")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    if missing := [name for name in ("wrk", "npm") if not shutil.which(name)]:
        parser.error(f"install {' and '.join(missing)} first")
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()}, {options.workers} worker(s)"
    )
    for name in options.parts or PARTS:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name].run(options)


if __name__ == "__main__":
    main()
