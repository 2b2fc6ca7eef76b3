"""Retraining that is left alone."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from store.sql.datasets import get_dataset
from store.training.jobs import JobRequest, Trigger, request_job
from store.training.schedule_state import read_schedule_states
from tests.support.api import QUICK
from tests.support.shop import USERS, aisle_of, items_in
from worker import schedule
from worker.jobs.decisions import KEPT_WEIGHTS


def scheduled(api):
    return [job for job in api.get("/jobs")["jobs"] if job["trigger"] == "schedule"]


def like_more(api, count):
    """Every user likes some items of their aisle, about half of them for the first time."""
    rng, users = random.Random(count), [f"u{user}" for user in range(USERS)]
    pairs = [(user, item) for user in users for item in rng.sample(items_in(aisle_of(user)), count)]
    api.post("/interactions", [{"user_id": user, "item_id": item} for user, item in pairs])


def test_schedule_fires_once_however_many_workers_see_it_due(shop, snapshots, monkeypatch):
    shop.configure(schedule={"after_events": 2})
    shop.like("ann", "i0")
    schedule.run_schedule(snapshots.db)
    assert scheduled(shop) == []
    shop.like("ann", "i4")
    both_have_read = Barrier(2)

    def read_together(db):
        standings = read_schedule_states(db)
        both_have_read.wait(30)
        return standings

    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as workers:
        patch.setattr(schedule, "read_schedule_states", read_together)
        list(workers.map(schedule.run_schedule, [snapshots.db] * 2))
    (job,) = scheduled(shop)
    assert (job["params"], shop.finish(job)["status"]) == (QUICK, "succeeded")
    schedule.run_schedule(snapshots.db)
    assert (len(scheduled(shop)), shop.get()["active_model"]) == (1, 2)


def test_interval_is_skipped_while_nothing_has_changed(shop, snapshots):
    shop.configure(schedule={"interval_seconds": 1})
    for changed in (False, True):
        if changed:
            shop.like("ann", "i0")
        time.sleep(1.05)
        schedule.run_schedule(snapshots.db)
        assert len(scheduled(shop)) == changed


def test_dataset_with_enough_data_and_no_model_trains_by_itself_once_writes_pause(api, snapshots, monkeypatch):
    api.like("ann", "i0")
    with monkeypatch.context() as patch:
        patch.setattr(schedule, "QUIET_SECONDS", -1)
        schedule.run_schedule(snapshots.db)
    api.like("ann", *range(schedule.FIRST_MODEL_EVENTS))
    schedule.run_schedule(snapshots.db)
    assert scheduled(api) == []
    monkeypatch.setattr(schedule, "QUIET_SECONDS", -1)
    api.work()
    assert (api.get()["active_model"], api.get("/models/1")["tuned"]) == (1, False)
    api.work()
    assert (api.get()["active_model"], api.get("/models/2")["tuned"]) == (2, True)
    schedule.run_schedule(snapshots.db)
    assert len(scheduled(api)) == 2


def test_an_untuned_model_that_was_asked_for_is_not_followed_by_a_tuned_one(shop, snapshots):
    shop.configure(schedule="daily")
    schedule.run_schedule(snapshots.db)
    assert scheduled(shop) == []


@pytest.mark.parametrize(("word", "seconds"), [("hourly", 3600), ("Daily", 86_400), ("weekly", 604_800)])
def test_schedule_takes_plain_words(api, word, seconds):
    stored = api.configure(schedule=word)["settings"]["schedule"]
    assert (stored["enabled"], stored["interval_seconds"], stored["cron"]) == (True, seconds, None)
    assert "hourly, daily, weekly" in api.call("PATCH", "", {"schedule": "often"}, status=422)["detail"]


@pytest.mark.one_database
def test_retraining_reuses_the_search_and_starts_warm_until_the_data_has_changed_much(api):
    api.add_shop()
    order = {"params": {"rank": 8, "trials": 4}}
    records = []
    for new_likes in (0, 0, 1, 12):
        if new_likes:
            like_more(api, new_likes)
        records.append(api.get(f"/models/{api.finish(api.post('/jobs', order))['model_version']}"))
    assert [bool(record["curves"].get("trials", [])[1:]) for record in records] == [True, False, False, True]
    assert [record["warm_start"] for record in records] == [False, False, True, False]
    assert records[0]["params"] == records[1]["params"] == records[2]["params"]


def retrain(api, snapshots, params, model="one-class"):
    request = JobRequest(model, params, None, Trigger.SCHEDULE)
    job = api.finish(vars(request_job(snapshots.db, get_dataset(snapshots.db, api.name), request)))
    return api.get(f"/models/{job['model_version']}")


@pytest.mark.one_database
def test_scheduled_retrains_keep_the_weights_until_enough_events_are_new_or_a_setting_changes(api, snapshots):
    api.add_shop()
    params = {"rank": 8, "trials": 2}
    records = [api.get(f"/models/{api.finish(api.post('/jobs', {'params': params}))['model_version']}")]
    step = api.get("")["counts"]["interactions"] * 12 // 1000
    for number in range(4):
        users = [f"u{user % USERS}" for user in range(number * step, (number + 1) * step)]
        api.post("/interactions", [{"user_id": user, "item_id": f"new{number}"} for user in users])
        records.append(retrain(api, snapshots, params))
    api.configure(min_rating=3)
    records.append(retrain(api, snapshots, params))

    kept = [KEPT_WEIGHTS in record["decisions"] for record in records]
    assert kept == [False, True, True, False, True, False]
    assert records[0]["metrics"] == records[2]["metrics"] != records[3]["metrics"]
    assert all(record["params"] == records[0]["params"] and record["active"] for record in records)


@pytest.mark.one_database
@pytest.mark.parametrize("model", ["omic", "grals"])
def test_scheduled_retrain_of_a_rating_model_keeps_its_settings_and_metrics(api, snapshots, model):
    api.add_shop(rated=True)
    params = QUICK | {"rank": 4, "measure": True}
    first = api.train(model, tune=True, **params)
    api.like("u0", "new", rating=5)
    record = retrain(api, snapshots, params, model)
    assert KEPT_WEIGHTS in record["decisions"]
    assert (record["params"], record["metrics"], record["active"]) == (first["params"], first["metrics"], True)


@pytest.mark.one_database
def test_scheduled_retrain_learns_the_weights_anew_when_the_items_first_get_titles(api, snapshots):
    pairs = [(f"u{user}", item) for user in range(USERS) for item in items_in(aisle_of(f"u{user}"))[user % 3 :: 3]]
    api.post("/interactions", [{"user_id": user, "item_id": item} for user, item in pairs])
    params = {"rank": 8, "trials": 2}
    api.finish(api.post("/jobs", {"params": params}))
    titles = {item: f"aisle{aisle_of(user)} thing" for user, item in pairs}
    api.post("/items", [{"item_id": item, "title": title} for item, title in titles.items()])
    record = retrain(api, snapshots, params)
    assert record["warm_start"]
    assert KEPT_WEIGHTS not in record["decisions"]


@pytest.mark.parametrize(
    ("params", "passes"), [(QUICK, True), (QUICK | {"rank": 1, "iterations": 1, "use_text": False}, False)]
)
def test_gate_activates_a_good_scheduled_model_and_keeps_a_bad_one_back(shop, snapshots, params, passes):
    like_more(shop, 3)
    request = JobRequest("one-class", params, False, Trigger.SCHEDULE)
    job = shop.finish(vars(request_job(snapshots.db, get_dataset(snapshots.db, shop.name), request)))
    record = shop.get(f"/models/{job['model_version']}")
    assert (job["status"], record["gate"]["passed"], record["active"]) == ("succeeded", passes, passes)
    assert shop.recommend("u0")["model_version"] == (2 if passes else 1)
