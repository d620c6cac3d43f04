"""Runs `pdp` with caps on memory and processor time. Its child processes inherit both."""

import resource
import sys

from pdp.cli import main

if __name__ == "__main__":
    for limit in (resource.RLIMIT_DATA, resource.RLIMIT_CPU):
        most = int(sys.argv.pop(1))
        resource.setrlimit(limit, (most, most))
    main()
