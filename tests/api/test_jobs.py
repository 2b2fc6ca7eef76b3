"""Jobs, leases and versions."""

import math
import random
import time
from dataclasses import replace
from threading import Event, Thread

import numpy as np
import pytest

from solver.numerics.threads import set_threads
from store.domain.errors import InvalidError
from store.snapshots.format import read_snapshot, write_snapshot
from store.sql.datasets import get_dataset
from store.training.leases import MAX_LAPSES, LostClaimError, claim_next
from store.training.versions import get_version
from tests.support import shop as generated
from tests.support.api import QUICK, assert_adds_up
from tests.support.servers import wait_until
from worker.jobs.running import run_job
from worker.loop import work_once

JOB_REQUEST = {"tune": False, "params": QUICK}


def stored(snapshots, api, version=1):
    dataset = get_dataset(snapshots.db, api.name)
    return dataset, get_version(snapshots.db, dataset, version)


def lapsed_claim(snapshots):
    claim = claim_next(snapshots.db, 0.01)
    time.sleep(0.03)
    return claim


@pytest.mark.one_database
def test_empty_request_tunes_activates_and_is_recorded(api):
    queued = api.add_shop().post("/jobs", {}, status=202)
    assert (queued["status"], queued["progress"], queued["model_version"]) == ("queued", 0, None)
    job = api.finish(queued)
    record = api.get("/models/1")
    assert (job["status"], job["progress"], job["model_version"], api.get()["active_model"]) == ("succeeded", 1, 1, 1)
    assert (record["model"], record["active"], record["tuned"]) == ("one-class", True, True)
    assert record["metrics"]["ndcg"] > 2 * record["metrics"]["popularity"]["ndcg"]
    assert set(record["seconds"]) == {"load", "tune", "fit", "publish"}


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        ({"model": "magic"}, "Choose from one-class"),
        ({"params": {"rnak": 3}}, "params.rnak"),
        ({"params": {"rank": 0}}, "params.rank"),
        ({"params": {"loss": "cubic"}}, "params.loss"),
    ],
)
def test_bad_job_is_refused_with_its_cause(shared_shop, order, cause):
    assert cause in shared_shop.post("/jobs", order, status=422)["detail"]


def test_job_with_nothing_to_learn_from_fails_and_says_so(api):
    api.post("/items", [{"item_id": "tea"}])
    job = api.finish(api.post("/jobs", {}))
    assert (job["status"], api.get()["active_model"]) == ("failed", None)
    assert "no positive interaction" in job["error"]


@pytest.mark.parametrize(("users", "items"), [(1, 1), (1, 5), (5, 1), (3, 3)])
@pytest.mark.parametrize("order", [{}, {"tune": False, "params": {"rank": 64}}])
def test_tiny_data_gives_finite_answers(api, users, items, order):
    for user in range(users):
        api.like(f"u{user}", *(f"i{item}" for item in range(items)))
    assert api.finish(api.post("/jobs", order))["status"] == "succeeded"
    listed = api.recommend("u0", include_seen=True, explain=True, diversity=0.5)["items"]
    assert len(listed) == items
    assert all(math.isfinite(item["score"]) for item in listed)
    assert_adds_up(listed[0])
    assert len(api.get("/similar-users", user_id="u0")["users"]) == users - 1
    assert api.get("/models/1/biases")["items"]["count"] == items


def test_cancelled_job_stops_and_publishes_nothing(api):
    job = api.add_shop().post("/jobs", {"tune": False, "params": {"rank": 512, "iterations": 1000}})
    worker = Thread(target=api.work)
    worker.start()
    wait_until(lambda: api.get(f"/jobs/{job['id']}")["progress"] > 0.05)
    assert api.post(f"/jobs/{job['id']}/cancel")["status"] == "cancelled"
    worker.join()
    assert (api.get(f"/jobs/{job['id']}")["status"], api.get("/models")["models"]) == ("cancelled", [])


def test_finished_job_cannot_be_cancelled(shared_shop):
    assert (
        "succeeded" in shared_shop.post(f"/jobs/{shared_shop.get('/models/1')['job_id']}/cancel", status=409)["detail"]
    )


def test_job_outlives_its_worker_and_the_stale_worker_cannot_publish(api, snapshots, settings):
    job = api.add_shop().post("/jobs", JOB_REQUEST)
    stale = lapsed_claim(snapshots)
    current = claim_next(snapshots.db, 60)
    with pytest.raises(LostClaimError):
        run_job(snapshots, settings, replace(stale, lease_seconds=60), Event(), lambda *_: None)
    assert api.get("/models")["models"] == []
    run_job(snapshots, settings, current, Event(), lambda *_: None)
    assert api.get(f"/jobs/{job['id']}")["model_version"] == 1


def test_job_that_keeps_losing_its_worker_fails(api, snapshots):
    job = api.add_shop().post("/jobs", JOB_REQUEST)
    assert all(lapsed_claim(snapshots) for _ in range(MAX_LAPSES))
    assert claim_next(snapshots.db, 60) is None
    assert "lost its worker" in api.get(f"/jobs/{job['id']}")["error"]


def test_rollback_is_one_call_and_restores_the_old_answers(shop):
    first = shop.recommend("u1", explain=True)
    shop.train(seed=1)
    assert shop.recommend("u1")["model_version"] == 2
    assert shop.post("/models/1/activate")["active"]
    assert shop.recommend("u1", explain=True) == first
    assert [(model["version"], model["active"]) for model in shop.get("/models")["models"]] == [(2, False), (1, True)]
    shop.post("/models/9/activate", status=404)


def test_old_versions_are_pruned_with_their_chunks(shop, snapshots):
    shop.configure(keep_models=2)
    shop.train(), shop.train()
    assert [model["version"] for model in shop.get("/models")["models"]] == [3, 2]
    query = "SELECT count(DISTINCT job_id) FROM snapshot_chunks WHERE dataset_id = :id"
    assert snapshots.db.lookup(query, {"id": get_dataset(snapshots.db, shop.name).id})[0][0] == 2


def test_same_data_and_seed_give_the_same_snapshot_whatever_the_order_or_threads(shop, new_api, snapshots, settings):
    twin = new_api()
    for route, body in reversed(generated.records().items()):
        twin.post(f"/{route}", random.Random(1).sample(body, len(body)))
    twin.post("/jobs", JOB_REQUEST)
    work_once(snapshots, settings.model_copy(update={"threads": 5}), Event())
    set_threads(None)
    assert stored(snapshots, twin)[1].snapshot.checksum == stored(snapshots, shop)[1].snapshot.checksum
    twin.delete()


def test_model_with_a_value_that_is_not_finite_is_never_written(shared_shop, snapshots):
    snapshot = read_snapshot(snapshots.load(*stored(snapshots, shared_shop), shared=False))
    factors = snapshot.model.item_factors.copy()
    factors[3, 0] = np.nan
    with pytest.raises(InvalidError, match="not finite"):
        write_snapshot(replace(snapshot, model=replace(snapshot.model, item_factors=factors)), {}, {})
