"""What comes next: sequence, trend and repeat in the lists of a model that was trained with times."""

import random
import time
from functools import partial

import pytest

from service.state.events import DatasetEvents
from service.state.numbering import Numbering
from store.domain.products import Products
from store.sql import event_changes
from store.sql.datasets import get_dataset
from store.training.jobs import JobRequest, Trigger, request_job
from tests.support import shop
from tests.support.api import Api, assert_adds_up, ids

END = shop.START + 3600 * shop.VISITS
"""An hour after the last visit began."""
ALL_ITEMS = [f"i{item}" for item in range(shop.ITEMS)]


def with_timed_shop(api, **params):
    api.configure(schedule=None)
    api.post("/items", shop.titled_items())
    api.post("/interactions", shop.timed_events())
    api.record = api.train(**params)
    return api


@pytest.fixture(scope="module")
def learned(new_api):
    """With learned weights. Tests may add users, but must leave the trends as they are."""
    api = with_timed_shop(new_api(), measure=True)
    yield api
    api.delete()


@pytest.fixture
def timed(api):
    """With every signal at its default weights, for a test that changes it."""
    return with_timed_shop(api)


def crowd(api, item_id, count, at=END, name="fan"):
    events = [{"user_id": f"{name}{number}", "item_id": item_id, "timestamp": at} for number in range(count)]
    api.post("/interactions", events)


def scores(api, **body):
    return {item["item_id"]: item["score"] for item in api.recommend(k=1000, **body)["items"]}


@pytest.mark.one_database
def test_training_validates_forward_in_time_and_beats_every_simple_rule(learned):
    metrics = learned.record["metrics"]
    replay = metrics["replay"]
    assert (metrics["split"], metrics["rule"]) == ("time", None)
    assert {"sequence", "trend"} <= set(metrics["signals"])
    assert list(replay["rules"]) == ["popularity", "trending", "own_items"]
    assert replay["ndcg"] > 2 * max(replay["rules"].values())


@pytest.mark.one_database
def test_the_last_click_leads_the_next_list(learned):
    for step, item_id in enumerate(["i3", "i50", "i21"]):
        learned.like("clicker", item_id, type="purchase", timestamp=END - 3000 + step)
        best = learned.recommend("clicker", explain=True)["items"][0]
        explanation = best["explanation"]
        assert best["item_id"] == shop.successor(item_id)
        assert max(explanation["signals"], key=explanation["signals"].get) == "sequence"
        line = explanation["evidence"][0]
        assert (line["id"], line["signal"]) == (item_id, "sequence")
        assert explanation["facts"][0].items() >= {"kind": "followed", "item_id": item_id}.items()
    learned.delete("/users/clicker")


@pytest.mark.one_database
def test_a_timed_model_does_not_call_an_event_without_a_type_a_like(learned):
    [item] = learned.recommend(history=["i50"], strategy="recently-seen", explain=True)["items"]
    assert item["explanation"]["summary"] == "Because you chose it earlier."


@pytest.mark.one_database
def test_a_request_s_history_is_in_order_and_has_just_happened(learned):
    assert learned.top(history=["i3", "i50"])[0] == shop.successor("i50")
    assert learned.top(history=["i50", "i3"])[0] == shop.successor("i3")
    assert learned.top(history=["i3", "i50", "i3"])[0] == shop.successor("i3")
    assert learned.top("u0", history=["i50"], include_seen=True)[0] == shop.successor("i50")


@pytest.mark.parametrize("user_id", ["u0", "u7", "newcomer"])
@pytest.mark.one_database
def test_with_every_term_on_the_list_is_that_of_scoring_all_items_and_each_view_adds_up(timed, user_id):
    timed.post("/items", [{"item_id": "late", "title": "Kettle, copper"}])
    timed.like(user_id, "i8", "late", timestamp=END)
    timed.like(user_id, "i79", type="too faint for float32", weight=1e-60, timestamp=END - 1)
    items = [*ALL_ITEMS, "late"]
    predicted = timed.post("/predictions", [{"user_id": user_id, "item_id": item} for item in items])["scores"]
    listed = timed.recommend(user_id, k=30, include_seen=True, explain=True, max_evidence=3)["items"]
    assert [item["score"] for item in listed] == pytest.approx(sorted(predicted, reverse=True)[:30], abs=1e-9)
    for item in listed:
        assert item["score"] == pytest.approx(predicted[items.index(item["item_id"])], abs=1e-9)
        assert list(item["explanation"]["signals"]) == ["taste", "sequence", "trend", "repeat", "text"]
        assert_adds_up(item)


def test_a_new_item_leads_the_trend_and_has_successors_on_every_process_until_its_events_go(timed, other_app):
    with other_app() as http:
        other = Api(http, name=timed.name)
        before = other.recommend()
        timed.post("/items", [{"item_id": "scoop"}, {"item_id": "follow-up"}])
        crowd(timed, "scoop", 25)
        crowd(timed, "follow-up", 15, END + 60)
        reply = other.recommend(explain=True)
        assert (reply["source"], ids(reply)[0]) == ("popular", "scoop")
        assert (
            reply["items"][0]["explanation"]["summary"]
            == "Because it is trending: 25 people chose it in the last hour."
        )
        assert scores(other) == pytest.approx(scores(timed))
        after_scoop = other.recommend(history=["scoop"], explain=True)["items"][0]
        assert after_scoop["item_id"] == "follow-up"
        assert after_scoop["explanation"]["signals"]["sequence"] > 1

        timed.delete("/interactions", item_id="scoop")
        timed.delete("/items/follow-up")
        assert ids(other.recommend()) == ids(before)


def test_live_counts_after_any_changes_are_those_of_a_fresh_process(timed, other_app):
    def merge(source, target):
        timed.post("/merges", {"source": source, "target": target})
        # This frees the id, which would otherwise go on standing for the target.
        timed.delete(f"/users/{source}", status=404)

    rng = random.Random(0)
    for step in range(40):
        user, other_user = rng.sample([f"u{number}" for number in range(20)], 2)
        item = rng.choice([*ALL_ITEMS[:10], "late-1", "late-2"])
        at = END + rng.randrange(-50_000, 5_000)
        timed.like(user, item, timestamp=at)
        changes = [
            partial(timed.delete, f"/users/{user}"),
            partial(timed.delete, f"/items/{item}"),
            partial(timed.delete, "/interactions", user_id=user, item_id=item),
            partial(merge, user, other_user),
            partial(timed.like, user, item, timestamp=at + 700, weight=-1),
            partial(timed.like, user, item, timestamp=at + 5_000),
        ]
        changes[step % len(changes)]()
        if step == 7:
            timed.configure(event_weights={"view": 0})
        if step % 3:
            timed.recommend()
    with other_app() as http:
        fresh = Api(http, name=timed.name)
        for body in ({}, {"history": ["i1", "i2"]}, {"user_id": "u30"}):
            assert scores(timed, **body) == pytest.approx(scores(fresh, **body), abs=1e-5)


@pytest.mark.one_database
def test_one_robot_cannot_own_the_trend(timed):
    timed.post(
        "/interactions", [{"user_id": "robot", "item_id": "spam", "timestamp": END - step} for step in range(5000)]
    )
    assert "spam" not in timed.top()


@pytest.mark.one_database
def test_a_few_events_in_the_future_neither_count_nor_move_the_clock(timed):
    before = scores(timed, user_id="u0")
    crowd(timed, "i1", 20, at=time.time() + 86_400)
    assert scores(timed, user_id="u0") == pytest.approx(before)


def test_no_later_event_changes_what_is_scored_at_a_time(timed):
    before = [scores(timed, user_id=user_id, at=END) for user_id in ("u0", None)]
    crowd(timed, "i1", 30, END + 1)
    timed.post("/interactions", [event | {"timestamp": event["timestamp"] + 10**7} for event in shop.timed_events(50)])
    assert [scores(timed, user_id=user_id, at=END) for user_id in ("u0", None)] == list(map(pytest.approx, before))
    assert scores(timed) != pytest.approx(before[1])


def test_an_event_with_no_timestamp_counts_at_its_arrival_and_its_retry_does_not(timed):
    for item_id in ("i3", "i50", "i3"):
        timed.like("ann", item_id)
    assert timed.top("ann")[0] == shop.successor("i50")
    timed.like("ann", "i3", event_id="second visit")
    assert timed.top("ann", at=time.time() + 1)[0] == shop.successor("i3")


def test_trends_need_no_model(api):
    crowd(api, "classic", 40, END - 90 * 86_400)
    crowd(api, "scoop", 20)
    reply = api.recommend(explain=True)
    assert (ids(reply), reply["source"], reply["model_version"]) == (["scoop", "classic"], "popular", None)
    assert_adds_up(reply["items"][0])
    assert api.top(at=END - 86_400) == ["classic", "scoop"]


@pytest.mark.one_database
def test_use_time_false_ignores_order_and_trends(api):
    with_timed_shop(api, use_time=False, measure=True)
    assert api.record["metrics"]["split"] == "random"
    before = api.top()
    crowd(api, "scoop", 50)
    assert api.top() == before
    assert scores(api, history=["i3", "i50"]) == pytest.approx(scores(api, history=["i50", "i3"]))


def test_seen_types_choose_the_events_that_take_an_item_out(api):
    for item_id, fields in {
        "viewed": {"type": "view"},
        "bought": {"type": "purchase"},
        "hated": {"weight": -1},
    }.items():
        api.like("ann", item_id, **fields)
    assert api.top("ann", seen_types=["*"]) == []
    assert api.top("ann") == api.top("ann", seen_types=["Purchase"]) == ["viewed"]
    assert ids(api.get("/recommendations", user_id="ann", seen_types=["view", "cart"])) == ["bought"]
    api.configure(seen_types=["view"])
    assert api.top("ann") == ["bought"]
    assert ids(api.post("/recommendations/batch", {"user_ids": ["ann"]})["results"][0]) == ["bought"]
    assert sorted(api.top("ann", seen_types=[])) == sorted(api.top("ann", include_seen=True)) == ["bought", "viewed"]


@pytest.mark.parametrize(
    ("event", "changes", "said"),
    [
        ({"type": "view"}, {}, "you viewed Item 0"),
        ({"type": "Add to cart"}, {}, "you added Item 0 to the cart"),
        ({"type": "zap"}, {}, "you interacted with Item 0"),
        ({"type": "zap"}, {"event_verbs": {"zap": "zapped"}}, "you zapped Item 0"),
        ({"rating": 1}, {}, "you rated Item 0"),
        ({"rating": 5}, {"min_rating": 4}, "you liked Item 0"),
    ],
)
def test_a_summary_uses_the_verb_of_the_event(shared_shop, event, changes, said):
    shared_shop.configure(**changes)
    shared_shop.like("speaker", "i0", **event)
    summary = shared_shop.recommend("speaker", k=1, explain=True)["items"][0]["explanation"]["summary"]
    shared_shop.delete("/users/speaker")
    shared_shop.configure(event_verbs={}, min_rating=None)
    assert summary == f"Because {said}."


def test_an_erased_user_is_gone_from_the_log_of_changes(api, snapshots):
    api.like("erased-user", "tea", "mug")
    api.like("ann", "tea")
    api.delete("/users/erased-user")
    rows = snapshots.db.lookup(
        "SELECT user_id, item_id FROM event_changes c, datasets d WHERE d.id = c.dataset_id AND d.name = :name",
        {"name": api.name},
    )
    assert ("ann", "tea") in rows
    assert "erased-user" not in str(rows)
    assert "mug" not in str(rows)


def test_a_load_counts_the_events_so_that_the_first_request_need_not(timed, snapshots):
    crowd(timed, "i1", 3, at=time.time() + 86_400, name="early")
    counts = DatasetEvents(snapshots.db, get_dataset(snapshots.db, timed.name).id, Numbering(), Products()).counts
    at_load = counts.counts_at(END, is_now=True).totals.tolist()
    now = counts.clock(time.time())
    assert at_load[-1] > 0
    assert at_load == counts.counts_at(now, is_now=True).totals.tolist()
    assert counts.counts_at(now + 10**10).totals[-1] == at_load[-1] + 3


def test_a_process_that_the_log_has_left_behind_counts_afresh(timed, snapshots, monkeypatch):
    timed.post("/items", [{"item_id": "imported"}, {"item_id": "pruned"}])
    timed.recommend()
    monkeypatch.setattr(event_changes, "MAX_LOGGED_EVENTS", 10)
    crowd(timed, "imported", 30)
    assert timed.top()[0] == "imported"
    monkeypatch.setattr(event_changes, "MAX_LOGGED_EVENTS", 1000)
    monkeypatch.setattr(event_changes, "KEEP_SECONDS", -1)
    crowd(timed, "pruned", 60)
    event_changes.prune_changes(snapshots.db)
    assert snapshots.db.lookup("SELECT count(*) FROM event_changes", {}) == [(0,)]
    assert timed.top()[0] == "pruned"


@pytest.mark.parametrize("passes", [True, False])
@pytest.mark.one_database
def test_the_gate_replays_the_newest_events_to_both_models(timed, snapshots, passes):
    """The candidate that fails is another kind of model, which knows nothing of order."""
    later = [event | {"timestamp": event["timestamp"] + 3600 * shop.VISITS} for event in shop.timed_events(100, seed=1)]
    timed.post("/interactions", later)
    request = JobRequest("one-class" if passes else "omic", {"rank": 8, "measure": passes}, False, Trigger.SCHEDULE)
    job = timed.finish(vars(request_job(snapshots.db, get_dataset(snapshots.db, timed.name), request)))
    record = timed.get(f"/models/{job['model_version']}")
    assert (record["gate"]["passed"], record["active"], record["gate"]["users"]) == (passes, passes, 200)
    assert record["gate"]["active"] > 0.4
    if passes:
        # It is fitted again on everything, and keeps the weights that it learned.
        (item,) = timed.recommend(history=["i3"], k=1, explain=True)["items"]
        assert set(item["explanation"]["signals"]) == set(record["metrics"]["signals"])
