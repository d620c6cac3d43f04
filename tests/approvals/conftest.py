import pytest

from tests.approvals.desk import Desk


@pytest.fixture
def desk(replicas):
    return Desk(replicas[1])
