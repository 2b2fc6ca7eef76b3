"""The queries of a placement's lists: what is logged, what a report makes of them, and how long they are kept."""

import pytest
from sqlalchemy import func, select

from store.domain.dataset_settings import DAY
from store.impressions import searches
from store.impressions.lists import Search
from store.reading.searches import changed_searches
from store.sql import tables
from store.sql.datasets import get_dataset
from store.writing.impressions import Buffered, expire_impressions, write_impressions
from tests.support.experiments import report, shown_earlier


@pytest.fixture
def api(api):
    api.post("/items", [{"item_id": "tea", "title": "Green tea"}, {"item_id": "jam", "title": "Plum jam"}])
    api.call("PUT", "/placements/home", {})
    return api


def search(api, user_id, query, **fields):
    return api.recommend(user_id, placement="home", query=query, **fields)["recommendation_id"]


def searched_earlier(api, seconds_ago, user_id, query, found_nothing=False):
    dataset, shown = shown_earlier(api, seconds_ago, user_id, "tea")
    return Buffered(dataset, shown._replace(search=Search(query, True, found_nothing)))


def table(api, name="commonest", **query):
    return [tuple(row.values()) for row in report(api, **query)["searches"][name]]


def stored(api, db):
    with db.read() as connection:
        return connection.scalar(
            select(func.count()).where(tables.searches.c.dataset_id == get_dataset(db, api.name).id)
        )


def test_queries_are_counted_whatever_their_case_and_spacing_with_those_who_responded(api):
    api.recommend("ann", placement="home")
    search(api, "ann", " ")
    search(api, "ann", "jam", preview=True)
    assert report(api)["searches"] is None
    api.like("ann", "tea", type="click", recommendation_id=search(api, "ann", "Green  Tea "))
    api.like("bob", "tea", type="dislike", recommendation_id=search(api, "bob", "green tea"))
    search(api, None, "GREEN TEA")
    api.post("/pages", {"user_id": "cy", "shelves": [{"placement": "home", "query": "Xylophone'; --"}]})
    assert table(api) == [("green tea", 2, 3, 1), ("xylophone'; --", 1, 1, 0)]
    assert table(api, "found_nothing") == [("xylophone'; --", 1, 1, 0)]
    assert report(api, to="2020-01-01")["searches"] is None


def test_later_page_is_no_search_and_neither_it_nor_a_holdout_has_found_nothing(api):
    search(api, "ann", "tea")
    search(api, "ann", "tea", offset=10)
    search(api, "bob", "jam", offset=10)
    assert (table(api), table(api, "found_nothing")) == ([("tea", 1, 1, 0)], [])
    variants = [{"name": "holdout", "share": 1, "request": {"k": 0}}, {"name": "box", "share": 0}]
    api.call("PUT", "/placements/home", {"variants": variants})
    search(api, "ann", "tea")
    assert (table(api), table(api, "found_nothing")) == ([("tea", 1, 1, 0)], [])


@pytest.mark.one_database
@pytest.mark.parametrize(
    ("keys", "finished"),
    [
        ("t,te,tea,tea ,tea p,tea pot", ["tea pot"]),
        ("t,te,tez,te,tea,tea", ["tea"]),
        ("te,tea,,tea pot", ["tea", "tea pot"]),
        ("jam,,ja,j,t,tea", ["jam", "tea"]),
        ("tea,jam,tv", ["jam", "tea", "tv"]),
    ],
)
def test_only_the_text_at_which_a_user_stopped_typing_is_a_search(api, snapshots, keys, finished):
    """Keys come a second apart, and an empty one is a pause."""
    lists, seconds_ago = [], 1000
    for text in keys.split(","):
        seconds_ago -= 1 if text else 30
        lists += [searched_earlier(api, seconds_ago, "ann", text)] if text else []
    write_impressions(snapshots.db, lists)
    assert table(api) == [(query, 1, 1, 0) for query in finished]


@pytest.mark.one_database
def test_one_visitor_cannot_crowd_out_the_others(api, snapshots):
    lists = [searched_earlier(api, 20 * turn, "robot", f"junk {turn % 25:02}", True) for turn in range(75)]
    lists += [searched_earlier(api, 5, *asked, True) for asked in (("ann", "urn"), ("bob", "urn"), ("cy", "whisk"))]
    write_impressions(snapshots.db, lists)
    found = table(api, "found_nothing")
    assert (len(found), found[:3]) == (20, [("urn", 2, 2, 0), ("junk 00", 1, 3, 0), ("whisk", 1, 1, 0)])
    api.post("/users", [{"user_id": "robot", "ignored": True}])
    assert [query for query, *_ in table(api)] == ["urn", "whisk"]


def test_too_many_searches_are_sampled_from_every_day(api, snapshots, monkeypatch):
    lists = [searched_earlier(api, 2 * DAY, f"u{number}", "tea") for number in range(3)]
    lists += [searched_earlier(api, 0, f"u{number}", "jam") for number in range(20)]
    write_impressions(snapshots.db, lists)
    assert not report(api)["searches"]["is_sample"]
    monkeypatch.setattr(searches, "MOST_READ", 10)
    assert (table(api), report(api)["searches"]["is_sample"]) == ([("jam", 7, 7, 0), ("tea", 3, 3, 0)], True)


def test_queries_follow_a_merge_and_go_with_an_erasure_or_with_their_lists(api, snapshots):
    asked = (100 * DAY, "cy", "old"), (90, "anon:1", "tea"), (60, "ann", "tea"), (30, "bob", "jam")
    write_impressions(snapshots.db, [searched_earlier(api, *each) for each in asked])
    expire_impressions(snapshots.db, get_dataset(snapshots.db, api.name))
    api.post("/merges", {"source": "anon:1", "target": "ann"})
    assert (table(api), stored(api, snapshots.db)) == ([("tea", 1, 2, 0), ("jam", 1, 1, 0)], 3)
    api.delete("/users/ann")
    assert (table(api), stored(api, snapshots.db)) == ([("jam", 1, 1, 0)], 1)


def test_event_that_names_a_search_takes_its_query_whichever_is_stored_first(api, snapshots):
    early, late = (searched_earlier(api, 5, user_id, "Green tea") for user_id in ("ann", None))
    write_impressions(snapshots.db, [early])
    named = {"recommendation_id": early.impression.recommendation_id}
    api.like("ann", "jam", "tea", type="click", **named)
    api.like("ann", "tea", type="save", query="sencha", **named)
    api.like("bob", "tea", **named)
    api.like("cy", "tea", recommendation_id=late.impression.recommendation_id)
    before = get_dataset(snapshots.db, api.name).revision
    write_impressions(snapshots.db, [late])
    [learned] = changed_searches(snapshots.db, get_dataset(snapshots.db, api.name), before).events
    assert (learned.user_id, learned.query) == ("cy", "Green tea")
    events = api.get("/interactions")["interactions"]
    assert {(each["user_id"], each["item_id"], each["query"]) for each in events} == {
        ("ann", "jam", None),
        ("ann", "tea", "Green tea"),
        ("ann", "tea", "sencha"),
        ("bob", "tea", None),
        ("cy", "tea", "Green tea"),
    }
