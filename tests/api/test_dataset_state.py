"""A process's state of a dataset equals a fresh one, outlives a swap, and lags only after a bulk write."""

import random
from contextlib import closing
from threading import Event

import pytest

from service.http import after_writes
from service.models import bound_model, late_text
from service.models.model_cache import ModelCache
from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.pipeline import recommend
from service.state import catalogue, events, item_changes, item_features, live_catalogue, tallies, user_numbers, users
from service.state import dataset as dataset_state
from service.state.events import DatasetEvents
from solver.models.live import counts
from solver.scoring.query import Query
from store.domain.kinds import Kind
from store.domain.records import Interaction
from store.sql import event_changes
from store.sql.datasets import get_dataset
from store.writing.writes import write_records
from tests.support.api import ids
from tests.support.servers import wait_until
from tests.support.states import END, REQUESTS, change_everything, kept_and_fresh, scores, told, visit


@pytest.fixture
def visited(api):
    return visit(api)


@pytest.mark.parametrize("trained", [False, True])
def test_a_state_that_follows_every_kind_of_write_equals_a_fresh_one(visited, snapshots, trained):
    if trained:
        visited.train()
    visited.recommend(explain=True)
    for step, _ in enumerate(change_everything(visited, random.Random(0))):
        kept, fresh = kept_and_fresh(visited, snapshots)
        assert len(scores(kept)) == 150
        assert told(kept) == told(fresh)
        # A late item keeps the vector that its neighbours gave it, even if one of them is then deleted and made again.
        assert scores(kept) == pytest.approx(scores(fresh), abs=1e-2 if trained and step > 3 else 1e-5)


@pytest.mark.parametrize("use_time", [False, True])
@pytest.mark.one_database
def test_no_score_depends_on_the_order_in_which_a_process_met_the_items(visited, snapshots, use_time):
    visited.recommend()
    for _ in change_everything(visited, random.Random(1)):
        visited.recommend()
    visited.train(use_time=use_time)
    kept, fresh = kept_and_fresh(visited, snapshots)
    assert len(scores(kept)) == 150
    assert kept == fresh


def test_a_swap_reads_no_item_event_or_user_again(visited, monkeypatch):
    visited.like("ann", "i1", timestamp=END)
    visited.train()
    visited.recommend("ann", explain=True)
    for owner, name in (live_catalogue, "changed_items"), (DatasetEvents, "__init__"), (users, "read_small_user"):
        monkeypatch.setattr(owner, name, None)
    visited.train(seed=1)
    replies = [visited.recommend("ann", explain=True, **request) for request in REQUESTS]
    assert [(reply["model_version"], len(reply["items"])) for reply in replies] == [(2, 10)] * len(REQUESTS)


@pytest.mark.one_database
def test_a_request_is_answered_while_writes_keep_overtaking_it(visited, monkeypatch):
    untrained, writes = bound_model.BoundModel.untrained, []

    def overtaken(*arguments):
        if len(writes) < 20:
            writes.append(
                write_records(db, visited.name, Kind.INTERACTIONS, [Interaction(user_id=len(writes), item_id="i1")])
            )
            state.events(get_dataset(db, visited.name))
        return untrained(*arguments)

    state = visited.http.app.state.backend.context(visited.name).state
    db = state.db
    visited.like("ann", "i2")
    monkeypatch.setattr(bound_model.BoundModel, "untrained", overtaken)
    assert len(visited.top("ann")) == 10
    assert 1 <= len(writes) < 5


@pytest.fixture
def held_up(monkeypatch):
    """Makes a function wait until `release` is set. Meanwhile no writer waits for the state."""
    release = Event()

    def hold(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: release.wait(60) and function(*arguments))
        monkeypatch.setattr(after_writes, "LONGEST_WAIT_SECONDS", 0)
        return release

    yield hold
    release.set()


@pytest.mark.parametrize("step", [(catalogue.Catalogue, "_id_ranks"), (bound_model.BoundModel, "_cold_vectors")])
def test_lists_go_on_during_a_bulk_write_of_items_without_what_is_hidden_deleted_or_had(shop, held_up, step):
    hidden, deleted, had, *rest = shop.top("u0", k=20)
    release = held_up(*step)
    new = [{"item_id": f"new-{number}", "title": "Item 1"} for number in range(item_changes.BULK_ITEMS + 1)]
    shop.post("/items", [*new, {"item_id": hidden, "hidden": True}])
    shop.delete(f"/items/{deleted}")
    shop.like("u0", had, "new-0")
    during = shop.top("u0", k=1000)
    assert set(rest) <= set(during)
    assert not {hidden, deleted, had, "new-1"} & set(during)
    release.set()
    wait_until(lambda: "new-1" in shop.top("u0", k=1000), what="the new items")
    assert not {hidden, deleted, had, "new-0"} & set(shop.top("u0", k=1000))


def test_ordinary_writes_are_seen_while_a_bulk_write_of_events_is_scanned(visited, held_up, monkeypatch):
    def crowd(item_id, size):
        at = END + 86_400
        visited.post("/interactions", [{"user_id": f"c{n}", "item_id": item_id, "timestamp": at} for n in range(size)])

    visited.post("/items", [{"item_id": "bulk"}, {"item_id": "ordinary"}])
    visited.recommend()
    monkeypatch.setattr(event_changes, "MAX_LOGGED_EVENTS", 40)
    monkeypatch.setattr(dataset_state, "BULK_SCAN_EVENTS", 0)
    release = held_up(dataset_state, "DatasetEvents")
    crowd("bulk", 80)
    crowd("ordinary", 40)
    assert visited.top(k=1) == ["ordinary"]
    release.set()
    wait_until(lambda: visited.top(k=2) == ["bulk", "ordinary"], what="the new scan")


def test_the_writer_of_a_bulk_finds_it_in_their_next_list(shop, monkeypatch):
    monkeypatch.setattr("service.state.background.BULK_SECONDS", 0)
    monkeypatch.setattr(after_writes, "WAIT_FACTOR", 10**6)
    shop.recommend("u0")
    shop.post("/items", [{"item_id": f"new-{number}", "title": "Item 1"} for number in range(400)])
    assert shop.top("u0", candidates=["new-399"]) == ["new-399"]


@pytest.mark.one_database
def test_a_long_log_is_followed_in_pages_and_full_counts_are_compacted(visited, snapshots, monkeypatch):
    visited.recommend()
    monkeypatch.setattr(after_writes, "WAIT_FACTOR", 10**6)
    monkeypatch.setattr(events, "BULK_PAIRS", 3)
    monkeypatch.setattr(events, "_PAIRS_AT_ONCE", 2)
    monkeypatch.setattr(counts.LiveCounts, "is_full", True)
    monkeypatch.setattr(user_numbers, "MOST_UNSORTED", 1)
    list(change_everything(visited, random.Random(2)))
    visited.configure(schedule=None)
    kept, fresh = kept_and_fresh(visited, snapshots)
    assert told(kept) == told(fresh)


@pytest.mark.one_database
def test_popularity_is_exact_where_the_tallies_are_a_sample(visited, snapshots, monkeypatch):
    whole = visited.top(k=80, strategy="similar", item_ids=["unknown"])
    counted = visited.http.app.state.backend.context(visited.name).model.counts
    monkeypatch.setattr(tallies, "MAX_ENTRIES", 50)
    dataset = get_dataset(snapshots.db, visited.name)
    with closing(ModelCache(snapshots, 2**30)) as models:
        context = ServingContext.of(models.of(dataset), dataset)
        assert context.events().tallies.one_in > 2
        assert context.model.counts.tolist() == counted.tolist()
        assert ids(recommend(context, Query(None), RankingOptions(k=80))) == whole


@pytest.mark.one_database
def test_changed_features_are_indexed_anew_beside_the_requests(shop, monkeypatch):
    def unindexed():
        return len(backend.context(shop.name).catalogue.by_features.unindexed)

    backend = shop.http.app.state.backend
    monkeypatch.setattr(item_features, "MAX_UNINDEXED", 2)
    shop.top("u1")
    for number in range(1000):
        shop.post("/items", [{"item_id": f"new-{number}", "features": {"aisle": "sale"}}])
        assert set(shop.top("u1", k=1000, filter={"aisle": "sale"})) == {f"new-{each}" for each in range(number + 1)}
        if number > 5 and unindexed() <= 2:
            break
        backend.models.refresh()
    assert unindexed() <= 2


@pytest.mark.one_database
def test_items_that_come_in_blocks_get_the_neighbours_that_they_would_get_at_once(shop, snapshots, monkeypatch):
    def similar():
        dataset = get_dataset(snapshots.db, shop.name)
        with closing(ModelCache(snapshots, 2**30)) as models:
            context = ServingContext.of(models.of(dataset), dataset)
            options = [RankingOptions(strategy="similar", item_ids=[name], k=50) for name in ("new-0", "new-29", "i2")]
            return [recommend(context, Query(None), each) for each in options]

    shop.post("/items", [{"item_id": f"new-{n}", "title": f"Item {n % 7} of kind {n % 3}"} for n in range(30)])
    at_once = similar()
    monkeypatch.setattr(late_text, "_ITEMS_AT_ONCE", 4)
    monkeypatch.setattr(late_text, "_ITEMS_PER_MERGE", 9)
    assert len(scores(at_once)) == 150
    assert scores(similar()) == pytest.approx(scores(at_once))
