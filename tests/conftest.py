import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.approvals import Desk  # noqa: E402
from tests.support.consent import Home  # noqa: E402
from tests.support.postgres import new_cluster  # noqa: E402
from tests.support.receiver import Receiver  # noqa: E402
from tests.support.server import Server, new_workspace  # noqa: E402

# `make fuzz` runs these by naming their folder.
collect_ignore = ["fuzz"]


def pytest_collection_modifyitems(items):
    """The browser's files are the longest. Started last, they would leave other processes idle."""
    items.sort(key=lambda item: not item.nodeid.startswith("tests/web/console/"))


@pytest.fixture(scope="session")
def cluster():
    with new_cluster() as running:
        yield running


@pytest.fixture
def database(cluster):
    """An empty database of the test's own."""
    return cluster.new_database()


@pytest.fixture(scope="session")
def shared_database(cluster):
    return cluster.new_database()


@pytest.fixture(scope="session")
def server(shared_database):
    """One server for the tests that need no settings of their own. Each takes a workspace."""
    with Server(**shared_database.hardened) as running:
        yield running


@pytest.fixture
def workspace():
    return new_workspace()


@pytest.fixture
def admin(server, workspace):
    return server.client("admin", workspace=workspace)


@pytest.fixture(scope="session")
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture(scope="session")
def replicas(cluster, receiver):
    """Two server processes on one database. They may call `receiver`, and check alerts often."""
    database = cluster.new_database()
    settings = {
        "PDP_WEBHOOK_ALLOWED_HOSTS": receiver.host,
        "PDP_ALERT_INTERVAL": "0.3",
        "PDP_SWEEP_INTERVAL": "0.5",
        "PDP_CONSENT_PURPOSES": "research",
    }
    starting = [Server(**database.hardened, **settings) for _ in range(2)]
    with starting[0] as one, starting[1] as other:
        yield database, (one, other)


@pytest.fixture
def desk(replicas):
    return Desk(replicas[1])


@pytest.fixture
def home(replicas):
    return Home(replicas)
