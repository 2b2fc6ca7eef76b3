import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from store.domain.settings import Settings


@pytest.fixture
def open_app(tmp_path):
    """Opens a client of an API in this process, on SQLite unless the settings say otherwise."""

    def open_client(client=("127.0.0.1", 50000), **settings):
        app = create_app(Settings(data_dir=tmp_path, **settings))
        return TestClient(app, base_url="http://127.0.0.1:8000", client=client)

    return open_client
