"""The export of every user's recommendations."""

import csv
import io
import json

import pyarrow.parquet as pq
import pytest

from service.experiments import exports
from service.schemas.recommendations import ExportRequest
from store.domain.errors import NotFoundError
from tests.support.shop import USERS

READERS = {
    "csv": lambda data: [
        row
        | {"title": row["title"] or None, "score": float(row["score"])}
        | {name: int(row[name]) if row[name] else None for name in ("rank", "model_version")}
        for row in csv.DictReader(io.StringIO(data.decode()))
    ],
    "jsonl": lambda data: [json.loads(line) for line in data.splitlines()],
    "parquet": lambda data: pq.read_table(io.BytesIO(data)).to_pylist(),
}


@pytest.fixture(autouse=True)
def short_pages(monkeypatch):
    monkeypatch.setattr(exports, "ROWS_PER_PAGE", 100)


def exported(api, file_format="csv", **query):
    reply = api.http.get(f"{api.root}/exports/recommendations", params={"format": file_format} | query)
    assert reply.status_code == 200, reply.text
    return READERS[file_format](reply.content)


def served(api, user_ids, k):
    replies = (api.get("/recommendations", user_id=user_id, k=k) for user_id in sorted(user_ids))
    return [
        {name: reply[name] for name in ("user_id", "source", "model_version")} | item | {"rank": rank}
        for reply in replies
        for rank, item in enumerate(reply["items"], 1)
    ]


def test_every_format_holds_the_lists_that_the_api_gives(shop):
    shop.like("u0", "i1", "i5")
    shop.like("商品/7", "i2")
    shop.post("/users", [{"user_id": "stranger"}])
    shop.post("/items", [{"item_id": shop.top("u1")[0], "hidden": True}, {"item_id": "new", "features": {"price": 3}}])
    shop.delete("/users/u2")
    wanted = served(shop, {f"u{user}" for user in range(USERS)} - {"u2"} | {"商品/7", "stranger"}, 3)
    assert {row["source"] for row in wanted} == {"model", "popular"}
    for file_format in READERS:
        assert exported(shop, file_format, k=3) == wanted


def test_popularity_answers_before_there_is_a_model_and_a_user_with_nothing_left_has_no_row(api):
    api.like("all", "a", "b")
    api.like("one", "a")
    assert exported(api, k=1000) == served(api, ["one"], 1000) != []


def test_a_dataset_with_no_users_gives_a_file_with_no_rows(api):
    api.post("/items", [{"item_id": "a"}])
    assert [exported(api, file_format) for file_format in READERS] == [[], [], []]


def test_a_spreadsheet_finds_no_formula(api):
    api.like("=1+1", "seen")
    api.post("/items", [{"item_id": "@a", "title": "+b"}])
    (row,) = exported(api)
    assert (row["user_id"], row["item_id"], row["title"]) == ("'=1+1", "'@a", "'+b")


def test_a_bad_request_is_refused_before_the_file_begins(api):
    api.get("/exports/recommendations", status=404)
    api.like("u", "a")
    assert "k" in api.get("/exports/recommendations", k=0, status=422)["detail"]


def pieces_of(api):
    backend = api.http.app.state.backend
    request = ExportRequest(format="jsonl")
    server = backend.list_server(backend.context(api.name).dataset, request, None, logs=False)
    return exports.export_lists(server, request).pieces


def test_a_placement_is_exported_for_named_users_with_fields_and_summaries_as_text(api):
    features = {"=cmd": "=1+1", "title": "+its own", "tags": ["a", "b"], "price": 2.5}
    api.post("/items", [{"item_id": "x", "title": "@Mug", "features": features}, {"item_id": "y"}])
    api.like("ann", "x", type="purchase")
    api.like("bob", "x", "y", type="purchase")
    api.like("cid", "x", type="purchase")
    api.call("PUT", "/placements/mail", {"request": {"strategy": "buy-again", "k": 1, "fields": ["*"]}})
    body = {"placement": "mail", "user_ids": ["cid", "ann", "cid"]}
    text = api.http.post(f"{api.root}/exports/recommendations", json=body).text
    assert api.http.get(f"{api.root}/exports/recommendations", params=body).text == text
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["user_id"] for row in rows] == ["cid", "ann"]
    wanted = {"title": "'@Mug", "'=cmd": "'=1+1", "features.title": "'+its own", "tags": "a|b", "price": "2.5"}
    assert rows[0].items() >= (wanted | {"summary": "Because you bought it before.", "recommendation_id": ""}).items()

    logged = api.http.post(f"{api.root}/exports/recommendations", json=body | {"format": "jsonl", "log": True})
    records = READERS["jsonl"](logged.content)
    assert [record["features"] for record in records] == [features, features]
    assert len({record["recommendation_id"] for record in records}) == 2
    assert "Name one" in api.get("/exports/recommendations", log=True, status=422)["detail"]
    assert "item_ids" in api.get("/exports/recommendations", filter='{"a": {"same_as": "item"}}', status=422)["detail"]
    warned = api.http.get(f"{api.root}/exports/recommendations?fields=colour")
    assert "colour" in warned.headers["X-Whyrec-Warning"]


def test_one_model_answers_throughout_but_an_item_hidden_midway_leaves(shop):
    pieces = pieces_of(shop)
    first, hidden = READERS["jsonl"](next(pieces)), shop.top("u99")[0]
    shop.post("/items", [{"item_id": hidden, "hidden": True}])
    shop.train(seed=1)
    rest = READERS["jsonl"](b"".join(pieces))
    assert len(first + rest) == 10 * USERS
    assert {row["model_version"] for row in first + rest} == {1}
    assert hidden not in {row["item_id"] for row in rest}


def test_a_dataset_deleted_midway_does_not_pass_for_the_end_of_the_file(api):
    pieces = pieces_of(api.add_shop())
    next(pieces)
    api.delete()
    with pytest.raises(NotFoundError):
        next(pieces)


def test_the_command_writes_the_same_file(shared_shop, settings, embedded):
    same = {"database_url": settings.database, "data_dir": settings.data_dir}
    options = "--dataset", shared_shop.name, "--k", 4, "--output", "lists.parquet"
    done = embedded.run("export", "recommendations", *options, **same)
    assert done.returncode == 0, done.stderr
    assert READERS["parquet"]((embedded.folder / "lists.parquet").read_bytes()) == exported(shared_shop, k=4)
    (embedded.folder / "users.txt").write_bytes(b"u2\r\nu1\r\n")
    more = "--users", "users.txt", "--field", "price", "--explain"
    assert embedded.run("export", "recommendations", *options, *more, **same).returncode == 0
    rows = READERS["parquet"]((embedded.folder / "lists.parquet").read_bytes())
    assert [row["user_id"] for row in rows] == ["u2"] * 4 + ["u1"] * 4
    assert all(row["summary"] and row["price"] == row["item_id"][1:] for row in rows)
    assert "--k is for recommendations" in embedded.run("export", "users", *options, **same).stderr
