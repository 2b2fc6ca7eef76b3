"""What becomes of a deleted user, at once and in the stored snapshots."""

import pytest
from sqlalchemy import update

from store.domain.dataset_settings import DAY
from store.snapshots.redis_cache import EXPIRY_SECONDS
from store.sql.datasets import get_dataset
from store.sql.tables import datasets, models
from tests.support.api import QUICK, assert_adds_up
from tests.support.experiments import HALVES, report, show
from tests.support.privacy import tables_that_name
from tests.support.shop import USERS, items_in
from worker.jobs import running

NAME = "annika-lindqvist"


@pytest.fixture
def shop(api):
    """A model has been trained with a user whose only friend has no history of their own."""
    api.add_shop().like(NAME, *items_in("tea")[:12])
    api.post("/users", [{"user_id": NAME, "features": {"club": "tea"}}])
    api.post("/user-edges", [{"source": NAME, "target": "pal"}, {"source": "u0", "target": "pal"}])
    api.train(use_graph=True)
    return api


def friends_in_evidence(api, **body):
    item = api.recommend("pal", explain=True, max_evidence=1000, **body)["items"][0]
    assert_adds_up(item)
    return {term["id"] for term in item["explanation"]["evidence"] if term["kind"] == "friend"}


def let_pass(snapshots, api, days):
    dataset_id, seconds = get_dataset(snapshots.db, api.name).id, days * DAY
    with snapshots.db.write() as connection:
        own = update(models).where(models.c.dataset_id == dataset_id)
        connection.execute(own.values(tainted_at=models.c.tainted_at - seconds))
        this = update(datasets).where(datasets.c.id == dataset_id)
        connection.execute(this.values(scheduled_at=datasets.c.scheduled_at - seconds))
    while api.work():
        pass
    return {model["version"]: model["active"] for model in api.get("/models")["models"]}


def test_deleted_user_leaves_every_answer_at_once(shop, snapshots):
    shop.configure(name_friends=True)
    assert friends_in_evidence(shop) == {NAME, "u0"}
    assert NAME in str(shop.get("/similar-users", user_id="u0", k=200))
    shop.call("PUT", "/placements/home", {})
    shop.like(NAME, "i0", type="click", recommendation_id=show(shop, NAME, "i0"))
    shop.post("/merges", {"source": "visitor", "target": NAME})
    report(shop)
    assert tables_that_name(snapshots.db, shop, NAME) >= {"impressions", "exposures", "credits", "departures"}
    shop.delete(f"/users/{NAME}")
    assert friends_in_evidence(shop) == friends_in_evidence(shop, friends=[NAME]) == {"u0"}
    similar = shop.get("/similar-users", user_id="u0", k=200)
    assert len(similar["users"]) >= USERS - 1
    assert NAME not in str([similar, shop.recommend("pal", explain=True)])
    assert shop.recommend(NAME)["source"] == "popular"
    assert tables_that_name(snapshots.db, shop, NAME) == {"snapshot_chunks"}


def test_newcomer_with_a_deleted_users_id_inherits_nothing(shop):
    shop.configure(name_friends=True)
    shop.delete(f"/users/{NAME}")
    shop.post("/user-edges", [{"source": NAME, "target": "pal"}])
    assert friends_in_evidence(shop) == {"u0"}


def test_friends_are_unnamed_by_default(shop):
    assert friends_in_evidence(shop) == {None}
    replies = [
        shop.recommend("pal", explain=True),
        shop.get("/explanations", user_id="pal", item_id="i0"),
        shop.post("/recommendations/batch", {"user_ids": ["pal"], "explain": True}),
    ]
    assert ["'kind': 'friend'" in str(reply) for reply in replies] == [True] * 3
    assert NAME not in str(replies)


def test_model_is_retrained_after_a_week_and_the_old_one_purged_after_thirty_days(shop, snapshots):
    shop.delete(f"/users/{NAME}")
    assert let_pass(snapshots, shop, 6.9) == {1: True}
    assert let_pass(snapshots, shop, 0.2) == {1: False, 2: True}
    assert shop.get("/jobs")["jobs"][0]["trigger"] == "erasure"
    assert let_pass(snapshots, shop, 22.8) == {1: False, 2: True}
    assert let_pass(snapshots, shop, 0.2) == {2: True}
    assert tables_that_name(snapshots.db, shop, NAME) == set()


@pytest.mark.parametrize(("days", "active"), [(7.1, 3), (30.1, None)])
def test_rollback_holds_only_until_an_erasures_deadline(shop, snapshots, days, active):
    shop.train()
    shop.post("/models/1/activate")
    shop.delete(f"/users/{NAME}")
    assert let_pass(snapshots, shop, 6.9) == {1: True, 2: False}
    let_pass(snapshots, shop, days - 6.9)
    assert (shop.get()["active_model"], shop.get()["rolled_back_from"]) == (active, None)


def test_snapshot_is_purged_on_time_even_if_it_is_still_active(shop, snapshots):
    shop.delete(f"/users/{NAME}")
    assert let_pass(snapshots, shop, 30.1).get(1) is None
    assert tables_that_name(snapshots.db, shop, NAME) == set()
    assert len(shop.top("u1")) == 10


def test_variants_version_is_purged_on_time_after_a_warning_and_the_variant_goes_on(shop, snapshots):
    pinned = HALVES[1] | {"request": {"model_version": 1, "k": 3}}
    shop.call("PUT", "/placements/home", {"variants": [HALVES[0], pinned]})
    shop.delete(f"/users/{NAME}")
    before = report(shop)
    assert ["version 1 may hold an erased user" in warning for warning in before["warnings"]] == [True]
    assert 1 not in let_pass(snapshots, shop, 30.1)
    assert shop.get("/placements/home")["variants"] == [HALVES[0], HALVES[1] | {"request": {"k": 3}}]
    assert report(shop)["started_at"] != before["started_at"]
    assert {len(shop.top(f"u{number}", placement="home")) for number in range(12)} == {3, 10}


def test_user_deleted_during_training_is_purged_from_that_model_too(shop, snapshots, monkeypatch):
    def delete_then_write(*arguments):
        monkeypatch.undo()
        shop.delete(f"/users/{NAME}")
        return running.write_snapshot(*arguments)

    monkeypatch.setattr(running, "write_snapshot", delete_then_write)
    assert shop.finish(shop.post("/jobs", {"tune": False, "params": QUICK}))["model_version"] == 2
    assert not let_pass(snapshots, shop, 30.1).keys() & {1, 2}
    assert tables_that_name(snapshots.db, shop, NAME) == set()


def test_copies_in_redis_expire_within_a_day(shop, snapshots, redis_server):
    uid = get_dataset(snapshots.db, shop.name).uid
    lives = [0 < redis_server.client.ttl(key) <= EXPIRY_SECONDS <= DAY for key in redis_server.client.keys(f"*{uid}*")]
    assert lives == ([True] if snapshots.redis else [])
