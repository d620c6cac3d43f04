from collections import Counter

import pytest

from tests.fuzz.scale import SCALE, SEED

_tally = Counter()


@pytest.fixture(scope="session")
def tally():
    """Whatever a test counts here is printed at the end."""
    return _tally


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(f"FUZZ_SEED={SEED} FUZZ_SCALE={SCALE:g}")
    for name, count in sorted(_tally.items()):
        terminalreporter.line(f"{count:>9,}  {name}")
