import pytest

from tests.docs.sandbox import dev_server


@pytest.fixture(scope="session")
def manual_server(cluster):
    """The `pdp serve --dev` that the pages share, and its settings."""
    with dev_server(cluster.new_database()) as running:
        yield running
