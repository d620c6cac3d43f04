import pytest

from tests.consent.people import Home


@pytest.fixture
def home(replicas):
    return Home(replicas)
