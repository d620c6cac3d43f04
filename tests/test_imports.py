"""Code that `make test` does not run must at least import, so that a rename cannot break it."""

import importlib

import pytest

from tests.support.needs import ROOT

FILES = [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("tests/faults/**/*.py")]
MODULES = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sorted(FILES)]


@pytest.mark.parametrize("name", [name for name in MODULES if ".test_" not in name])
def test_it_imports(name):
    assert importlib.import_module(name).__name__ == name
