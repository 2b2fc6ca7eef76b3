"""Calling a dataset as a web page does."""

import secrets

from fastapi.testclient import TestClient

from tests.support.api import Api

TOKEN = "X-Whyrec-User-Token"


def anonymous_id():
    return f"anon:{secrets.token_urlsafe(16)}"


def caller(app, api, key, token=None, address="192.0.2.1"):
    """Return `api`'s dataset as a holder of this key sees it, through an application that has been started."""
    headers = {"Authorization": f"Bearer {key}"} | ({TOKEN: token} if token else {})
    http = TestClient(app.app, base_url="http://127.0.0.1", headers=headers, client=(address, 50000))
    # The application's connections belong to its own event loop.
    http.portal = app.portal
    return Api(http, name=api.name)


def view(user_id, item_id="tea", **fields):
    return {"user_id": user_id, "item_id": item_id, "type": "view"} | fields
