"""A second event is stored and a retry is not, by whichever way it comes."""

import csv
import io
import json
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from sqlalchemy import delete, update

from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP, Interaction
from store.sql.datasets import get_dataset
from store.sql.event_changes import read_changes
from store.sql.stored_types import refresh_types
from store.sql.tables import interactions
from store.writing.writes import write_records

NOON = "2024-03-01T12:00:00Z"
LATER = "2024-03-01T13:00:00Z"


def buy(**fields):
    return {"user_id": "ann", "item_id": "tea", "type": "purchase"} | fields


def stored(api, *fields, **query):
    events = api.get("/interactions", **query)["interactions"]
    return sorted((tuple(event[name] for name in fields) for event in events), key=str) if fields else events


def post(api, events):
    api.post("/interactions", events)


def post_large(api, events):
    api.http.post(f"{api.root}/interactions", content=json.dumps(events) + " " * 2**17).raise_for_status()


def upload(api, events):
    text = io.StringIO()
    writer = csv.DictWriter(text, list({name: None for event in events for name in event}))
    writer.writeheader()
    writer.writerows(events)
    api.http.post(f"{api.root}/imports?kind=interactions", content=text.getvalue()).raise_for_status()


def through_a_merge(api, events):
    visitor = f"visitor-{time.time_ns()}"
    post(api, [event | {"user_id": visitor} for event in events])
    api.post("/merges", {"source": visitor, "target": "ann"})


every_writer = pytest.mark.parametrize("write", [post, post_large, upload, through_a_merge])


@pytest.fixture
def wait(monkeypatch):
    """Moves the clock by which events arrive."""
    clock = SimpleNamespace(ahead=-86_400, time_ns=lambda: time.time_ns() + clock.ahead * 10**9)
    monkeypatch.setattr("store.writing.deliveries.time", clock)
    return lambda seconds: setattr(clock, "ahead", clock.ahead + seconds)


@every_writer
@pytest.mark.parametrize("field", ["event_id", "basket_id"])
def test_untimed_event_with_the_same_id_is_a_retry_at_any_age_and_with_another_is_new(api, wait, write, field):
    write(api, [buy(**{field: "a"})])
    first = stored(api)
    wait(3600)
    write(api, [buy(**{field: "a"}, type="Purchase!")])
    assert stored(api) == first
    for _ in range(2):
        write(api, [buy(**{field: name}) for name in "cab"])
        assert stored(api, field) == [("a",), ("b",), ("c",)]


@pytest.mark.parametrize("write", [post, post_large, through_a_merge])
def test_untimed_event_with_neither_id_is_a_retry_for_five_minutes(api, wait, write):
    counts = []
    for seconds in (0, 290, 20, 0):
        wait(seconds)
        write(api, [buy()])
        counts.append(len(stored(api)))
    assert counts == [1, 1, 2, 2]


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    "story", ["purchase return purchase", "cart remove_from_cart cart", "dislike like dislike", "purchase refund"]
)
def test_nameless_event_is_new_after_its_opposite_and_each_request_can_be_sent_again(api, story, together):
    events = [buy(type=name) for name in story.split()]
    for request in [events] if together else [[event] for event in events]:
        for _ in range(2):
            post(api, request)
    assert [name for _, name in stored(api, "timestamp", "type")] == story.split()


def test_emptied_cart_does_not_make_the_retry_of_a_purchase_a_second_one(api):
    for name in ("purchase", "remove_from_cart", "purchase"):
        post(api, [buy(type=name)])
    assert stored(api, "type") == [("purchase",), ("remove_from_cart",)]


@pytest.mark.parametrize("first", [post, upload])
@pytest.mark.parametrize("second", [post, upload])
def test_order_that_was_stored_without_its_time_is_not_doubled_by_it(api, first, second):
    first(api, [buy(basket_id=name, revenue=5) for name in "ab"])
    second(api, [buy(basket_id=name, revenue=5, timestamp=time) for name, time in (("a", NOON), ("c", LATER))])
    assert stored(api, "basket_id") == [("a",), ("b",), ("c",)]
    assert stored(api, "basket_id", timestamp=NOON) == [("a",)]


def test_id_counts_for_one_user_item_and_type_and_outranks_the_basket(api):
    events = [buy(), buy(user_id="bob"), buy(item_id="jam"), buy(type="refund"), buy(event_id="other")]
    post(api, [{"event_id": "a", "basket_id": "b"} | event for event in events * 2])
    assert stored(api, "weight") == [(None,)] * 5


@every_writer
def test_events_of_one_moment_are_two_if_their_ids_differ(api, write):
    events = [buy(timestamp=NOON, event_id=name) for name in "ab"]
    for again in (events, events[::-1], events[1:], [buy(timestamp=NOON, type="PURCHASE")]):
        write(api, again)
        assert stored(api, "event_id", "timestamp") == [("a", NOON), ("b", NOON)]
    api.delete("/interactions", user_id="ann", event_id="a")
    assert stored(api, "event_id", timestamp=NOON) == [("b",)]


@pytest.mark.parametrize("write", [post, upload])
def test_retry_replaces_its_original_and_may_give_it_an_id_or_correct_its_time(api, write):
    write(api, [buy(timestamp=NOON, rating=1)])
    write(api, [buy(timestamp=NOON, rating=2, event_id="a")])
    write(api, [buy(timestamp=LATER, rating=3, event_id="a")])
    assert stored(api, "timestamp", "rating") == [(LATER, 3)]
    write(api, [buy(rating=4, event_id="a")])
    assert stored(api, "timestamp", "rating") == [(LATER, 4)]


@pytest.mark.parametrize("write", [post, post_large])
@pytest.mark.parametrize("timestamp", [None, NOON])
def test_lines_of_one_item_in_an_order_add_up_and_do_not_double_when_posted_again(api, write, timestamp):
    lines = [buy(revenue=0.1, weight=2), buy(item_id="jam"), buy(revenue=0.2, currency="EUR", type="Purchase")]
    for _ in range(2):
        write(api, [line | {"basket_id": 1, "timestamp": timestamp} for line in lines])
        assert stored(api, "item_id", "weight", "revenue", "currency")[1:] == [("tea", 3, 0.3, "EUR")]
    assert len(set(stored(api, "timestamp"))) == 1


def test_files_column_of_few_values_is_no_id_whatever_its_name(api):
    upload(api, [buy(event_id=number % 2, timestamp=1_700_000_000 + number) for number in range(30)])
    assert stored(api, "event_id") == [(None,)] * 30


def test_lines_in_two_currencies_are_not_added(api):
    lines = [buy(basket_id=1, revenue=1, currency=code) for code in ("EUR", "USD")]
    assert api.post("/interactions", lines, status=422)["detail"].startswith("row 2 (index 1), currency")


def test_item_that_comes_again_in_one_request_comes_last(api):
    post(api, [buy(item_id=name, event_id=place) for place, name in enumerate(["tea", "jam", "tea"])])
    (_, first), (_, second), (_, third) = stored(api, "event_id", "timestamp")
    assert first == second < third


def test_racing_retries_store_one_event(api, snapshots):
    def write(fields):
        events = [Interaction(**buy(user_id=user, **fields)) for user in range(fields.pop("users", 1))]
        write_records(snapshots.db, api.name, Kind.INTERACTIONS, events)

    api.configure()
    kinds = [{"type": "a"}, {"type": "b", "basket_id": 1}, {"type": "c", "event_id": 1}]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(write, [kind | {"users": users} for kind in kinds for users in (1, 1, 1, 70, 70, 1)]))
    assert api.get()["counts"]["interactions"] == 3 * 70


def test_export_gives_the_same_events_in_the_same_dataset_and_in_a_new_one(api, new_api, wait, monkeypatch):
    monkeypatch.setattr("ingest.exports.ROWS_PER_PAGE", 2)
    untimed = [buy(item_id="jam"), buy(item_id="rye", basket_id=1), buy(item_id="rye", basket_id=2)]
    for _ in range(2):
        upload(api, [*untimed, buy(event_id="a"), buy(event_id="b")])
        post(api, [buy(), buy(basket_id=3), buy(event_id="c"), *(buy(event_id=name, timestamp=NOON) for name in "de")])
        wait(3600)
    before = stored(api)
    assert [event["timestamp"] is None for event in before].count(True) == 5
    assert len(before) == 11
    exported = api.http.get(f"{api.root}/exports/interactions").content
    for target in (api, new_api()):
        target.http.post(f"{target.root}/imports", content=exported).raise_for_status()
        assert sorted(stored(target), key=str) == sorted(before, key=str)


def test_listed_arrival_is_the_events_timestamp_for_posting_it_again_and_for_deleting_it(api):
    for name in "ab":
        post(api, [buy(basket_id=name)])
    first, second = stored(api)
    post(api, [{name: value for name, value in second.items() if name != "title"}])
    api.delete("/interactions", user_id="ann", type="Pur-chase", timestamp=first["timestamp"])
    assert stored(api, type="PURCHASE") == [second]


def test_untimed_events_of_earlier_releases_are_retried_and_merged_like_new_ones(api, snapshots, wait):
    post(api, [buy(basket_id=1), buy(item_id="jam")])
    wait(3600)
    post(api, [buy(item_id="jam", user_id="guest")])
    with snapshots.db.write() as connection:
        own = interactions.c.dataset_id == get_dataset(snapshots.db, api.name).id
        connection.execute(update(interactions).where(own).values(timestamp=NO_TIMESTAMP))
    post(api, [buy(basket_id=1), buy(item_id="jam", user_id="guest")])
    assert stored(api, "timestamp") == [(None,)] * 3
    post(api, [buy(basket_id=2)])
    api.post("/merges", {"source": "guest", "target": "ann"})
    assert stored(api, "item_id", user_id="ann") == [("jam",), ("jam",), ("tea",), ("tea",)]


def test_type_that_changes_what_another_means_has_every_server_count_afresh(api, snapshots):
    db = snapshots.db

    def is_counted_afresh(change):
        before = get_dataset(db, api.name)
        change()
        return not read_changes(db, get_dataset(db, api.name), before.revision).is_whole

    post(api, [buy(type="checkout")])
    assert not is_counted_afresh(lambda: post(api, [buy(type="view")]))
    assert is_counted_afresh(lambda: post(api, [buy()]))
    dataset = get_dataset(db, api.name)
    with db.write() as connection:
        own = interactions.c.dataset_id == dataset.id
        connection.execute(delete(interactions).where(own, interactions.c.type == "purchase"))
        connection.execute(update(interactions).where(own, interactions.c.type == "view").values(type="click"))
    assert is_counted_afresh(lambda: refresh_types(db, dataset))
    assert get_dataset(db, api.name).event_types == ("checkout", "click")
