"""Records, files, datasets and keys through the client."""

import io
import os
from datetime import UTC, date, datetime
from decimal import Decimal
from unittest.mock import ANY
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from whyrec import Client
from whyrec.client import ClientError
from whyrec.client.results import Counts, Edge, Item

AWKWARD_IDS = [".", "..", "../..", "a/../b", "/", "a/", "//a", "%2F", "a?b#c", "a b+c", "商品", "a\n", "007", "7"]
NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)


def test_any_id_reaches_its_own_record_and_no_other(client):
    client.add_users({"user_id": name, "features": {"own": name}} for name in AWKWARD_IDS)
    client.add_items({"item_id": name} for name in AWKWARD_IDS)
    for gone, name in enumerate(AWKWARD_IDS, 1):
        assert (client.get_user(name).features, client.get_item(name).item_id) == ({"own": name}, name)
        client.delete_user(name)
        client.delete_item(name)
        assert {user.user_id for user in client.list_users()} == set(AWKWARD_IDS[gone:])
    assert list(client.list_items()) == []


def test_common_python_values_are_sent_as_what_they_mean(client):
    user = UUID(int=1)
    client.add_interactions(
        [
            {"user_id": user, "item_id": np.int64(1), "rating": Decimal("4.5"), "timestamp": NOON},
            {"user_id": user, "item_id": 2, "rating": np.float32(2), "timestamp": np.datetime64("2024-03-01T12", "ns")},
            {"user_id": user, "item_id": "3", "timestamp": date(2024, 3, 1)},
        ]
    )
    found = [(event.item_id, event.rating, event.timestamp) for event in client.list_interactions(user_id=user)]
    assert found == [("1", 4.5, NOON), ("2", 2, NOON), ("3", None, NOON.replace(hour=0))]
    client.delete_interactions(user_id=user, timestamp=NOON)
    assert [event.item_id for event in client.list_interactions()] == ["3"]


def test_a_frames_gaps_are_left_out_and_its_ids_stay_integers(client):
    frame = pd.DataFrame(
        {
            "user_id": [14850.0, 7.0],
            "item_id": [2**60 + 1, 2],
            "type": pd.Categorical(["buy", None]),
            "rating": [np.nan, 3.5],
            "weight": pd.array([2, None], "Int64"),
            "timestamp": pd.to_datetime([NOON, None]),
            "basket_id": [1001, np.nan],
            "revenue": [9.5, np.nan],
        }
    )
    assert client.add_interactions(frame) == 2
    assert [tuple(vars(event).values()) for event in client.list_interactions()] == [
        ("14850", str(2**60 + 1), None, "buy", 2, None, NOON, "1001", 9.5, None, None, None, False, None, None),
        ("7", "2", None, None, None, 3.5, ANY, None, None, None, ANY, None, False, None, None),
    ]


@pytest.mark.parametrize("as_frame", [lambda columns: pd.DataFrame(columns).set_index("item_id"), pa.table])
def test_a_frames_other_columns_are_features(client, as_frame):
    client.add_items([{"item_id": "b", "features": {"price": 9}}])
    columns = {"item_id": ["a", "b"], "title": ["Tea", None], "price": [1.5, None], "look": list(np.eye(2))}
    client.add_items(as_frame(columns))
    assert list(client.list_items()) == [
        Item(item_id="a", title="Tea", hidden=False, available=True, features={"price": 1.5, "look": [1, 0]}),
        Item(item_id="b", title=None, hidden=False, available=True, features={"price": 9, "look": [0, 1]}),
    ]


def test_an_export_that_was_read_as_a_frame_can_be_written_back(client, tmp_path):
    client.add_items([{"item_id": "a", "title": "Tea", "features": {"tags": ["green"]}}])
    before = client.get_item("a")
    client.export_file("items", tmp_path / "items.parquet")
    client.delete_item("a")
    client.add_items(pd.read_parquet(tmp_path / "items.parquet"))
    assert client.get_item("a") == before


def test_a_long_write_goes_in_batches_and_is_read_back_by_pages(client, monkeypatch):
    monkeypatch.setattr("whyrec.client._batches.MAX_RECORDS", 7)
    monkeypatch.setattr("whyrec.client._session.PAGE", 6)
    names = [f"{number:02}" for number in range(30)]
    assert client.add_users(pd.DataFrame({"user_id": names})) == 30
    assert [user.user_id for user in client.list_users()] == names
    assert client.add_users([]) == 0
    with pytest.raises(ClientError, match=r"row 3 .*user_id.* first 14 records were stored"):
        client.add_users({"user_id": f"new{number}" if number != 16 else ""} for number in range(30))
    assert len(list(client.list_users(search="new"))) == 14


def test_edges_are_written_listed_and_deleted(client):
    for kind in ("user_edges", "item_edges"):
        assert getattr(client, f"add_{kind}")({"source": "a", "target": kind + end} for end in "123") == 3
        getattr(client, f"delete_{kind}")("a", kind + "1")
        getattr(client, f"delete_{kind}")(kind + "2")
        assert list(getattr(client, f"list_{kind}")("a")) == [Edge(source="a", target=kind + "3", weight=None)]


def test_a_dataset_is_set_up_described_and_deleted(client):
    client.add_interactions([{"user_id": "visitor", "item_id": "tea"}])
    assert client.merge_users("visitor", "ann") == 1
    dataset = client.change_settings(min_rating=3)
    assert (dataset.settings["min_rating"], dataset.settings["schedule"]["enabled"]) == (3, False)
    assert client.get_dataset().counts == Counts(users=1, items=1, interactions=1, user_edges=0, item_edges=0)
    assert client.check_data().checks[0].finding == "Users with fewer than 3 events: 1 of 1."
    assert dataset.name in [found.name for found in client.list_datasets().datasets]
    client.delete_dataset()
    assert dataset.name not in [found.name for found in client.list_datasets().datasets]


def test_a_key_works_until_it_is_revoked_and_stays_out_of_reprs(client, connect):
    made = client.create_key("read", "shop front")
    assert made.key not in repr(made)
    assert [(key.id, key.name) for key in client.list_keys()] == [(made.id, "shop front")]
    reader = connect(key=made.key + "\n")
    assert reader.recommend("ann").source == "popular"
    with pytest.raises(ClientError, match="needs a write key") as refused:
        reader.add_users([{"user_id": "ann"}])
    assert refused.value.status == 403
    client.revoke_key(made.id)
    with pytest.raises(ClientError, match="revoked"):
        reader.recommend("ann")


def test_health_and_metrics_are_read(client):
    assert (client.check_health()["status"], client.check_readiness()["status"]) == ("ok", "ready")
    assert "# TYPE whyrec_" in client.get_metrics()


def test_files_go_in_from_a_path_or_a_pipe_and_come_out_as_named(client, tmp_path):
    (tmp_path / "orders.csv").write_text("Buyer;sku\nann;tea\n")
    report = client.import_file(tmp_path / "orders.csv", column={"user_id": "Buyer"})
    assert (report.imported, report.columns[0].field) == (1, "user_id")
    reading, writing = os.pipe()
    os.write(writing, b"user_id,item_id\nbob,jam\n")
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        assert client.import_file(pipe, "interactions").imported == 1
    client.export_file("interactions", tmp_path / "events.parquet")
    assert pq.read_table(tmp_path / "events.parquet")["item_id"].to_pylist() == ["tea", "jam"]


def test_a_refused_file_carries_its_lines_and_a_refused_export_leaves_the_old_file(client, tmp_path):
    with pytest.raises(ClientError, match="line 3") as refused:
        client.import_file(io.BytesIO(b"user_id,item_id\nann,tea\n,jam\n"))
    assert (refused.value.problem["option"], refused.value.problem["errors"][0]["line"]) == ("skip_bad_rows", 3)
    (old := tmp_path / "old.csv").write_text("kept")
    with pytest.raises(ClientError, match="kind"):
        client.export_file("things", old)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda client: client.delete_user(""), "may not be empty"),
        (lambda client: client.delete_user(None), "An id is a string or an integer"),
        (lambda client: client.recommend(history="tea"), "list of ids"),
        (lambda client: client.add_users({"user_id": "ann"}), "list of records"),
        (lambda client: client.add_users([{"user_id": object()}]), "type object cannot be sent"),
        (lambda client: client.import_file(io.StringIO("a,b")), '"rb"'),
        (lambda client: Client("localhost:8000"), "must begin with http://"),
        (lambda client: Client("http://127.0.0.1", "a\nb"), "printable"),
    ],
)
def test_a_mistake_in_a_call_is_named_before_anything_is_sent(server, misuse, message):
    with Client(server.url) as client, pytest.raises((TypeError, ValueError), match=message):
        misuse(client)


def test_an_import_takes_a_second_file_constants_and_lists(client, tmp_path):
    (tmp_path / "orders.csv").write_text("order_id,user_id\n71,ann\n")
    lines = io.BytesIO(b"order_id,skus\n71,tea/jam\n")
    report = client.import_file(lines, join=tmp_path / "orders.csv", set={"type": "buy"}, list={"skus": "/"})
    assert report.imported == 2
    found = [(event.user_id, event.item_id, event.type, event.basket_id) for event in client.list_interactions()]
    assert found == [("ann", "jam", "buy", "71"), ("ann", "tea", "buy", "71")]


def test_export_is_filtered_by_the_keywords_of_the_listing(client, tmp_path):
    noon = datetime(2025, 3, 1, 12, tzinfo=UTC)
    client.add_interactions([{"user_id": user_id, "item_id": "tea", "timestamp": noon} for user_id in (7, "bob")])
    client.export_file("interactions", tmp_path / "one.csv", user_id=7, timestamp=noon)
    assert [row.split(",")[0].strip('"') for row in (tmp_path / "one.csv").read_text().splitlines()] == ["user_id", "7"]
