"""One real server for all of these tests, and each test once for each client."""

import asyncio
import inspect
import secrets
from contextlib import closing

import pytest

from tests.support import shop
from tests.support.api import QUICK
from tests.support.processes import Deployment
from whyrec import AsyncClient, Client

KEY = "the-admin-key-of-the-client-tests"


class BlockingAsyncClient:
    """An `AsyncClient` behind plain methods, so that one test serves both clients."""

    def __init__(self, *arguments, **options):
        self._client = AsyncClient(*arguments, **options)
        self._loop = asyncio.Runner()

    def __getattr__(self, name):
        async def finish(*arguments, **options):
            started = getattr(self._client, name)(*arguments, **options)
            return [record async for record in started] if inspect.isasyncgen(started) else await started

        return lambda *arguments, **options: self._loop.run(finish(*arguments, **options))

    def close(self):
        self._loop.run(self._client.close())
        self._loop.close()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("server"), admin_key=KEY, feed_networks="127.0.0.1")) as deployment:
        process = deployment.serve()
        process.key = KEY
        yield process


@pytest.fixture(params=[Client, BlockingAsyncClient], ids=["sync", "async"])
def connect(request, server):
    """Returns a client at each call: by default the admin's, of this test's own dataset."""
    made = []
    own = f"test-{secrets.token_hex(4)}"

    def connect(url=server.url, key=KEY, dataset=own, **options):
        made.append(request.param(url, key, dataset, **options))
        return made[-1]

    yield connect
    for client in made:
        client.close()


@pytest.fixture
def client(connect):
    client = connect()
    client.change_settings(schedule=None)
    return client


@pytest.fixture(scope="session")
def trained_name(server):
    with Client(server.url, KEY, "shop") as client:
        client.change_settings(schedule=None)
        for route, records in shop.records().items():
            getattr(client, f"add_{route.replace('-', '_')}")(records)
        client.train(params=QUICK, tune=False)
    return "shop"


@pytest.fixture
def trained(connect, trained_name):
    """The generated shop with a model, for tests that only read."""
    return connect(dataset=trained_name)
