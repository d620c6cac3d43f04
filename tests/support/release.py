"""Released code, taken from git history and run with today's dependencies."""

import io
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.needs import ROOT, lacking, program
from tests.support.server import Server, environment

RELEASES = {
    "0.1.0": "912a38e",
}
"""The commit of each release, oldest first. A new line here runs tests/release against it."""

# An editable install or PYTHONPATH could put other code first. A test that compared today's code
# with itself would pass whatever was broken, so the process checks what it imported.
_PRELUDE = """
import pathlib, runpy, sys
import pdp
source = pathlib.Path(sys.argv.pop(1))
if pathlib.Path(pdp.__file__).parents[1] != source:
    sys.exit(f"pdp was imported from {pdp.__file__}, not from {source}")
"""
_RUN_PDP = _PRELUDE + "runpy.run_module('pdp', run_name='__main__', alter_sys=True)"
_RUN_SCRIPT = _PRELUDE + "runpy.run_path(sys.argv.pop(1), run_name='__main__')"


@dataclass(frozen=True)
class Code:
    """A source tree of the project. Whatever is started from here runs that tree's `pdp`."""

    root: Path

    @property
    def source(self):
        return str(self.root.resolve() / "src")

    def server(self, *arguments, **variables):
        command = (sys.executable, "-c", _RUN_PDP, self.source)
        return Server(*arguments, command=command, PYTHONPATH=self.source, **variables)

    def pdp(self, *arguments, **variables):
        return self._run(_RUN_PDP, arguments, variables)

    def script(self, path, *arguments, **variables):
        return self._run(_RUN_SCRIPT, (path, *arguments), variables)

    def _run(self, launcher, arguments, variables):
        """The output of a process that must succeed."""
        with tempfile.TemporaryDirectory() as empty:
            done = subprocess.run(
                [sys.executable, "-c", launcher, self.source, *map(str, arguments)],
                env=environment(**{"XDG_DATA_HOME": empty, "PYTHONPATH": self.source} | variables),
                cwd=empty,
                capture_output=True,
                text=True,
                timeout=120,
            )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


TODAY = Code(ROOT)


@contextmanager
def installed(version):
    """The `Code` of a release, in a folder that is deleted afterwards."""
    commit = RELEASES[version]
    archive = subprocess.run([program("git"), "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        lacking(f"commit {commit} in git history (`git fetch --unshallow` gets it)")
    with tempfile.TemporaryDirectory(prefix="pdp-release-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            # Python before 3.11.4 has no filters, and 3.12 warns unless one is chosen.
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(folder)
        yield Code(Path(folder))
