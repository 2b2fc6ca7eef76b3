"""The schema, the matrices read from it, and the places where a snapshot is kept."""

import math
import time
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from fastapi.testclient import TestClient

from service.app import create_app
from solver.models.params import JobParams
from store.domain.errors import ConflictError, UnavailableError
from store.snapshots.container import read_container, write_container
from store.snapshots.format import read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import get_dataset
from store.sql.tables import metadata, snapshot_chunks
from store.training.versions import get_version
from tests.support.api import Api
from tests.support.servers import wait_until
from worker.matrices.loading import load_matrices


def test_migrations_give_the_tables_that_the_code_uses(snapshots):
    with snapshots.db.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_events_become_weights_ratings_and_times(api, snapshots):
    api.configure(event_weights={"buy": 4, "view": 0, "hate": -1}, min_rating=3)
    api.like("b", "bought", type="buy", weight=2, timestamp=2000)
    api.like("b", "bought", timestamp=1000)
    api.like("b", "hated", "rerated", rating=5, timestamp=3000)
    api.like("b", "hated", type="hate")
    api.like("b", "rerated", rating=1, timestamp=4000)
    api.like("é", "faint", weight=0.25)
    api.like("a", "faint", type="view")
    loaded = load_matrices(snapshots.db, get_dataset(snapshots.db, api.name).id, JobParams(), lambda done: None)
    assert (loaded.users.entities.ids, loaded.items.entities.ids) == (
        ["a", "b", "é"],
        ["bought", "faint", "hated", "rerated"],
    )
    assert dict(loaded.data.positives.todok()) == pytest.approx({(1, 0): 1 + math.log(9), (2, 1): 0.25})
    assert dict(loaded.data.ratings.todok()) == {(1, 2): 5, (1, 3): 1}
    log = loaded.data.events
    of_b = slice(log.starts[1], log.ends[1])
    assert log.items[of_b].tolist() == [0, 0, 2, 3, 3, 2]
    assert log.times[of_b].tolist() == [1000, 2000, 3000, 3000, 4000, pytest.approx(time.time(), abs=600)]
    assert [log.type_names[code] for code in log.types[of_b]] == ["", "buy", "", "", "", "hate"]


def load_elsewhere(snapshots, settings, api, folder):
    """Load version 1 as a new process would, and return where it came from."""
    dataset = get_dataset(snapshots.db, api.name)
    with closing(SnapshotStore(snapshots.db, settings.model_copy(update={"data_dir": folder}))) as other:
        other.load(dataset, get_version(snapshots.db, dataset, 1))
        return list(other.loads)


def test_host_keeps_one_copy_and_mends_it_when_damaged(shared_shop, snapshots, settings, tmp_path):
    first = load_elsewhere(snapshots, settings, shared_shop, tmp_path)
    assert load_elsewhere(snapshots, settings, shared_shop, tmp_path) == ["host"]
    (kept,) = [path for path in (tmp_path / "cache").iterdir() if not path.suffix]
    kept.write_bytes(kept.read_bytes()[:-1] + b"?")
    assert "host" not in [*first, *load_elsewhere(snapshots, settings, shared_shop, tmp_path)]


def test_snapshot_that_fails_its_checksum_is_never_loaded(shop, snapshots, settings, tmp_path):
    with snapshots.db.write() as connection:
        own = snapshot_chunks.c.dataset_id == get_dataset(snapshots.db, shop.name).id
        connection.execute(snapshot_chunks.update().where(own).values(data=b"damaged"))
    with pytest.raises(UnavailableError, match="damaged"):
        load_elsewhere(snapshots, settings.model_copy(update={"redis_url": None}), shop, tmp_path)


@pytest.mark.parametrize(("change", "cause"), [({"format": 99}, "later release"), ({"kind": "magic"}, "cannot read")])
def test_snapshot_of_an_unknown_format_or_kind_is_refused_with_its_cause(shared_shop, snapshots, change, cause):
    dataset = get_dataset(snapshots.db, shared_shop.name)
    arrays, values = read_container(snapshots.load(dataset, get_version(snapshots.db, dataset, 1), shared=False))
    with pytest.raises(ConflictError, match=cause):
        read_snapshot(write_container(arrays, values | change))


@pytest.mark.parametrize("settings", ["postgresql"], indirect=True)
def test_redis_holds_only_expiring_chunks_and_is_refilled_after_a_flush(
    shop, snapshots, settings, redis_server, tmp_path
):
    redis, own = redis_server.client, f"whyrec:{get_dataset(snapshots.db, shop.name).uid}:*"
    before = shop.recommend("u1", explain=True)
    assert [key.decode() for key in redis.keys(own)] == [own.replace("*", "1:0")]
    assert all(redis.ttl(key) > 0 for key in redis.keys(own))
    assert load_elsewhere(snapshots, settings, shop, tmp_path / "first") == ["redis"]
    redis.flushall()
    with TestClient(
        create_app(settings.model_copy(update={"data_dir": tmp_path})), base_url="http://127.0.0.1"
    ) as http:
        assert Api(http, name=shop.name).recommend("u1", explain=True) == before
        wait_until(lambda: redis.keys(own), what="the refill")
    assert load_elsewhere(snapshots, settings, shop, tmp_path / "second") == ["redis"]


def test_write_through_one_api_process_is_seen_at_once_by_another(shop, settings):
    with TestClient(create_app(settings), base_url="http://127.0.0.1") as http:
        other = Api(http, name=shop.name)
        liked, hidden, third = other.top("u1", k=3)
        shop.like("u1", liked)
        shop.post("/items", [{"item_id": hidden, "hidden": True}])
        assert {liked, hidden, third} & set(other.top("u1", k=1000)) == {third}
        shop.train(seed=1)
        assert other.recommend("u1") == shop.recommend("u1")
        assert other.recommend("u1")["model_version"] == 2
