"""A request takes in a few changed events on the event loop, and leaves any more to a thread."""

import pytest

from service.state import events
from service.state.events import DatasetEvents
from tests.support.states import END, kept_and_fresh, scores, told, visit


@pytest.fixture
def visited(api):
    return visit(api)


@pytest.fixture
def pages(visited, monkeypatch):
    """The revisions up to which a thread has read the log."""
    children = [{"item_id": f"i1-{size}", "parent_id": "i1"} for size in "SML"]
    visited.post("/items", children)
    visited.like("ann", "i1-S", "i1-L", type="purchase", timestamp=END)
    visited.like("ann", "i2", type="view", timestamp=END)
    visited.like("ann", "i2", type="refund", timestamp=END + 1)
    visited.recommend(explain=True)
    read = []
    follow_page = DatasetEvents._follow_page
    monkeypatch.setattr("service.models.model_cache.ModelCache.refresh", lambda _: None)
    monkeypatch.setattr(
        DatasetEvents, "_follow_page", lambda *both: read.append(both[1].revision) or follow_page(*both)
    )
    return read


def test_a_few_events_need_no_thread_and_count_as_a_scan_counts_them(visited, snapshots, pages):
    visited.like("ann", "i1-M", "i2", type="view", timestamp=END + 4_000)
    visited.like("ann", "i2", type="purchase", timestamp=END + 5_000)
    visited.like("bob", "i1-S", "i4", type="purchase", timestamp=END + 6_000)
    visited.recommend()
    assert pages == []
    kept, fresh = kept_and_fresh(visited, snapshots)
    assert len(scores(kept)) == 150
    assert told(kept) == told(fresh)
    assert scores(kept) == pytest.approx(scores(fresh), abs=1e-5)


@pytest.mark.one_database
@pytest.mark.parametrize("limit", ["QUICK_EVENTS", "QUICK_ENTRIES"])
def test_more_are_left_to_a_thread_and_are_seen_all_the_same(visited, pages, monkeypatch, limit):
    monkeypatch.setattr(events, limit, 1)
    for name in "bob", "cat":
        visited.like(name, "i2", type="view", timestamp=END + 30 * 86_400)
    assert visited.top(k=1, strategy="trending") == ["i2"]
    assert len(pages) == 1
