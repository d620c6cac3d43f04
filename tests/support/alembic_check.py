"""`alembic check` on a freshly migrated database: the tables and the migrations must agree."""

import subprocess
import sys

from tests.support.needs import ROOT
from tests.support.postgres import new_cluster
from tests.support.server import PDP, environment

if __name__ == "__main__":
    with new_cluster() as cluster:
        variables = environment(DATABASE_URL=cluster.new_database().owner)
        for command in ((*PDP, "migrate"), (sys.executable, "-m", "alembic", "check")):
            if status := subprocess.call(command, env=variables, cwd=ROOT):
                sys.exit(status)
