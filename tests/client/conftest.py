import asyncio

import pytest

from pdp.client import AsyncClient, Client
from tests.support.server import token


class Blocking:
    """Lets one test drive the async client too."""

    def __init__(self, runner, client):
        self.runner, self.client = runner, client

    def __getattr__(self, name):
        return lambda *a, **k: self.runner.run(getattr(self.client, name)(*a, **k))


@pytest.fixture(params=["sync", "async"])
def connect(request, workspace):
    """Makes a client of each kind in turn, for a service with `roles`."""
    with asyncio.Runner() as runner:

        def connect(url, roles=("evaluator",), workspace=workspace, **options):
            bearer = token(*roles, sub="svc", type="service", workspace=workspace)
            if request.param == "sync":
                return Client(url, bearer, **options)
            return Blocking(runner, AsyncClient(url, bearer, **options))

        yield connect
