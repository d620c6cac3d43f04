import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.approvals import Desk  # noqa: E402
from tests.support.consent import Home  # noqa: E402
from tests.support.postgres import new_cluster  # noqa: E402
from tests.support.receiver import Receiver  # noqa: E402
from tests.support.server import Server, new_workspace  # noqa: E402

# `make fuzz` runs these by naming their folder.
collect_ignore = ["fuzz"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Groups the tests for xdist, so that its processes start as few servers as they can.

    A process runs a whole group, and has session fixtures of its own. Each file is a group, except
    that all files which use `replicas` are one. So that pair of servers is started once, and does
    not poll its database three times over.
    """
    sharing = {item.path for item in items if "replicas" in item.fixturenames}
    for item in items:
        group = "replicas" if item.path in sharing else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    # The longest groups start first. Started last, they would leave the other processes idle.
    long = ("tests/docs/test_manual.py", "tests/web/console/")
    items.sort(key=lambda item: (item.path not in sharing, not item.nodeid.startswith(long)))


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
