"""Looks for a text in everything that a database holds."""

import re
import subprocess

from pdp.db.embedded import binaries


def tables_naming(database, text):
    dump = subprocess.check_output([binaries() / "pg_dump", database.superuser], text=True)
    copies = re.findall(r"^COPY public\.(\w+) .*?\n(.*?)^\\\.$", dump, re.S | re.M)
    return {table for table, rows in copies if re.search(rf"{text}\b", rows)}
