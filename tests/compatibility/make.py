"""`python -m tests.compatibility.make` writes the fixture of this release's schema and snapshot format.

Run it for a release that changes either. The fixtures of earlier releases stay as they are, for good.
"""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

from fastapi.testclient import TestClient

from service.app import create_app
from store.domain.settings import Settings
from store.snapshots.format import FORMAT
from store.sql.schema import REVISION
from tests.support.api import QUICK, Api
from worker.loop import work_once

FIXTURES = Path(__file__).with_name("fixtures")
MODELS = {
    "likes": [
        ("one-class", {"use_features": True, "use_graph": True}),
        ("one-class", {"loss": "squared", "use_features": False, "use_graph": False}),
        ("one-class", {"user_vectors": False}),
        ("one-class", {"user_vectors": False, "landmarks": 20}),
        ("omic", {"variant": "bomic+"}),
    ],
    "ratings": [("omic", {"user_groups": "club", "item_groups": "aisle"}), ("grals", {}), ("joint-completion", {})],
}
VISITOR = {"history": ["i2", "i6"], "friends": ["u2"], "features": {"club": "toys", "age": 33}}
FREE_TO_CHANGE = {"summary", "groups"}
"""The wording of an explanation is not part of the promise."""


def main():
    with TemporaryDirectory() as folder:
        settings = Settings(data_dir=folder, database_url=None, redis_url=None, admin_key=None, log_level="warning")
        with TestClient(create_app(settings), base_url="http://127.0.0.1") as http:
            recorded = record(http, lambda: work_once(http.app.state.backend.models.snapshots, settings, Event()))
        with closing(sqlite3.connect(Path(folder, "whyrec.db"))) as db:
            db.execute("VACUUM")
        fixture = FIXTURES / f"schema-{REVISION}-format-{FORMAT}"
        fixture.mkdir(parents=True, exist_ok=True)
        (fixture / "whyrec.db.gz").write_bytes(gzip.compress(Path(folder, "whyrec.db").read_bytes(), mtime=0))
        (fixture / "answers.jsonl").write_text("".join(json.dumps(exchange) + "\n" for exchange in recorded))
    print(f"Wrote {fixture}.")


def record(http, work):
    """Fill the database, and return requests with their replies, to be replayed in this order."""
    asked = []
    for name, orders in MODELS.items():
        api = Api(http, work, name).stock(rated=name == "ratings")
        api.post("/item-edges", [{"source": "i0", "target": "i4", "weight": 2}])
        api.post("/users", [{"user_id": "007/商品", "features": {"age": 30, "tags": ["a\tb", "\\N"]}}])
        api.like("007/商品", "i3", type="buy", weight=0.1, timestamp="2020-02-29T12:00:00.000001Z")
        for model, params in orders:
            version = api.train(model, **params)["version"]
            asked += [("POST", f"{api.root}/models/{version}/activate", None), *questions(api.root, model)]
        api.post("/items", [{"item_id": "new", "features": {"aisle": "toys"}}, {"item_id": "i5", "hidden": True}])
        api.delete("/items/i9")
        paths = ["", "/jobs", "/users/007/商品", "/interactions?user_id=007/商品", "/item-edges"]
        asked += [("GET", api.root + path, None) for path in paths]
    key = api.post("/keys", {"role": "read"})["key"]
    # The last ids given belong to rows that are gone, and must not be given again.
    gone = Api(http, work, "gone")
    gone.like("ann", "tea")
    gone.post("/jobs", {"params": QUICK})
    gone.delete()
    exchanges = [{"method": method, "path": path, "body": body, "key": None} for method, path, body in asked]
    exchanges.append({"method": "GET", "path": f"{api.root}/users/u1", "body": None, "key": key})
    return [exchange | {"reply": promised(ask(http, exchange, "none"))} for exchange in exchanges]


def questions(root, model):
    if model == "joint-completion":
        return [("GET", f"{root}/completions?{who}", None) for who in ("user_id=007/商品", "item_id=new")]
    return [
        ("GET", f"{root}/recommendations?user_id=u1&k=2&explain=true&max_evidence=3", None),
        ("POST", f"{root}/recommendations", VISITOR | {"k": 3}),
        ("POST", f"{root}/predictions", [{"user_id": "u2", "item_id": item} for item in ("i3", "new")]),
    ]


def ask(http, exchange, admin_key):
    headers = {"Authorization": f"Bearer {exchange['key'] or admin_key}"}
    return (
        http.request(exchange["method"], exchange["path"], json=exchange["body"], headers=headers)
        .raise_for_status()
        .json()
    )


def promised(value):
    if isinstance(value, dict):
        return {name: promised(part) for name, part in value.items() if name not in FREE_TO_CHANGE}
    return [promised(part) for part in value] if isinstance(value, list) else value


if __name__ == "__main__":
    main()
