import pytest

from tests.docs.sandbox import dev_server


@pytest.fixture(scope="session")
def manual_server(cluster):
    """The `pdp serve --dev` that the pages share, and its database."""
    database = cluster.new_database()
    with dev_server(database) as running:
        yield running, database
