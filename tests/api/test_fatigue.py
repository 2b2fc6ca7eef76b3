"""Items that a user passed over on earlier visits sink, and nothing moves within a visit."""

import math
import random
import time

import pytest
from sqlalchemy import text, update

from store.impressions import fatigue
from store.impressions.lists import Search
from store.sql.datasets import get_dataset
from store.sql.tables import placements
from store.writing.impressions import write_impressions
from tests.support.api import assert_adds_up, ids
from tests.support.experiments import shown_earlier
from worker.fatigue import learn_fatigue

DAY = 86_400
NAMES = [f"i{number}" for number in range(8)]


@pytest.fixture
def home(api):
    """A shop in which each item is a little more popular than the next, with a placement of three."""
    api.configure(schedule=None)
    for number in range(20):
        api.like(f"u{number}", *NAMES[: max(len(NAMES) - max(number - 12, 0), 1)], timestamp=time.time() - 60 * DAY)
    api.call("PUT", "/placements/home", {"request": {"k": 3, "explain": True}})
    assert api.top() == NAMES
    return api


def backend(api):
    return api.http.app.state.backend


def show(api, *lists, user_id="ann"):
    """Log some lists, each as the seconds since it was shown and then its items."""
    write_impressions(backend(api).db, [shown_earlier(api, ago, user_id, *names) for ago, *names in lists])


def sunk(api, user_id="ann", **request):
    """Return what fatigue takes off each item that it touches."""
    items = api.recommend(user_id, **{"placement": "home", "k": 100, "preview": True} | request)["items"]
    assert len(items) >= len(NAMES) - 2
    for item in items:
        assert_adds_up(item)
    return {item["item_id"]: -value for item in items if (value := item["explanation"]["signals"].get("fatigue"))}


def test_each_earlier_visit_counts_once_and_fades_by_the_week(home):
    show(home, (7 * DAY, "i0", "i1"), (7 * DAY - 1e-3, "i0"), (14 * DAY, "i0", "i2"), (30 * DAY, "i3"))
    expected = {"i0": math.log(1.75), "i1": math.log(1.5), "i2": math.log(1.25)}
    assert sunk(home) == pytest.approx(expected)
    assert sunk(home, fatigue=0.5) == pytest.approx({name: value / 2 for name, value in expected.items()})
    assert sunk(home, fatigue=0) == sunk(home, "bob") == {}
    assert sunk(home, at=time.time() - 14 * DAY + 3600).keys() == {"i0", "i2", "i3"}


def test_the_next_visit_has_other_items_and_a_reload_changes_nothing_in_any_process(home, other_app):
    show(home, (DAY, "i0", "i1", "i2"), (45 * 60, "i3"), (20 * 60, "i4"))
    first = home.recommend("ann", placement="home")
    assert ids(first) == ["i3", "i4", "i5"]
    assert backend(home).experiments.flush()
    assert home.recommend("ann", placement="home")["items"] == first["items"]
    with other_app() as other:
        again = other.post(f"{home.root}/recommendations", json={"user_id": "ann", "placement": "home"}).json()
    assert again["items"] == first["items"]
    assert (
        home.post("/recommendations/batch", {"user_ids": ["ann"], "placement": "home"})["results"][0]["items"]
        == first["items"]
    )
    assert home.top("ann", placement="home", at=time.time() + 3600)[0] == "i6"


def test_a_search_keeps_a_visit_going(home):
    show(home, (35 * 60, "i0"))
    search = shown_earlier(home, 15 * 60, "ann", "i1")
    typed = search.impression._replace(search=Search("tea", True, False))
    write_impressions(backend(home).db, [search._replace(impression=typed)])
    assert sunk(home) == {}
    assert sunk(home, at=time.time() + 3600).keys() == {"i0"}


def test_an_event_on_any_size_forgives_what_was_passed_over_before_it(home):
    home.post("/items", [{"item_id": f"i0-{size}", "parent_id": "i0"} for size in "SM"])
    show(home, (14 * DAY, "i0-S", "i1", "i2"), (7 * DAY, "i0-S", "i1", "i2"))
    home.like("ann", "i0-M", type="view", timestamp=time.time() - 14 * DAY + 60)
    home.like("ann", "i2", type="impression")
    assert sunk(home, include_seen=True) == pytest.approx(
        {"i0-M": math.log(1.5), "i1": math.log(1.75), "i2": math.log(1.75)}
    )
    home.like("ann", "i1", type="view")
    assert "i1" not in sunk(home, include_seen=True)


def test_fatigue_follows_a_merge_and_ends_with_an_erasure(home):
    home.like("ann", "i7")
    home.like("visitor", "i7")
    show(home, (DAY, "i0"), user_id="visitor")
    assert sunk(home) == {}
    home.post("/merges", {"source": "visitor", "target": "ann"})
    assert sunk(home).keys() == {"i0"}
    home.delete("/users/ann")
    assert sunk(home) == {}


def test_a_user_with_very_many_lists_is_read_too(home):
    show(home, *[(DAY + second, "i0") for second in range(300)])
    assert sunk(home).keys() == {"i0"}


def test_only_a_new_placement_has_it_by_default_and_a_list_in_fixed_order_has_not(home):
    def saved(request):
        return home.call("PUT", "/placements/home", {"request": request})["request"].get("fatigue")

    home.like("ann", "i0", type="view", timestamp=time.time() - 3 * DAY)
    show(home, (DAY, "i0"))
    [seen] = home.recommend("ann", placement="home", strategy="recently-seen")["items"]
    assert "fatigue" not in seen["explanation"]["signals"]
    home.post("/items", [{"item_id": "i0", "title": "Kettle"}])
    for request, is_tiring in (
        ({}, False),
        ({"strategy": "search"}, False),
        ({"strategy": "search", "fatigue": 1}, True),
    ):
        saved(request)
        [found] = home.recommend("ann", placement="home", query="kettle", explain=True)["items"]
        assert ("fatigue" in found["explanation"]["signals"]) == is_tiring
    home.recommend("bob", placement="home", query="kettle")
    assert backend(home).experiments.flush()
    assert saved({"explain": True}) is None
    assert sunk(home).keys() == {"i0"}
    assert sunk(home, "bob", at=time.time() + 3600) == {}
    with backend(home).db.write() as connection:
        dataset_id = get_dataset(backend(home).db, home.name).id
        connection.execute(update(placements).where(placements.c.dataset_id == dataset_id).values(default_fatigue=None))
    assert saved({"explain": True}) == 0
    assert sunk(home) == {}


@pytest.mark.parametrize(("repeats_taken", "low", "high"), [(0.05, 1.5, 4), (0.9, 0, 0.6)])
def test_the_worker_learns_how_much_people_tire(home, repeats_taken, low, high):
    """Everyone sees one item on ten days, and then that item beside a fresh one, in either order."""
    rng = random.Random(0)
    now = time.time()
    lists, events = [], []
    for number in range(60):
        user_id = f"v{number}"
        old, fresh = rng.sample(NAMES, 2)
        lists += [shown_earlier(home, days * DAY - number, user_id, old) for days in range(2, 12)]
        lists.append(shown_earlier(home, DAY - number, user_id, *rng.sample([old, fresh], 2)))
        taken = old if rng.random() < repeats_taken else fresh
        events.append({"user_id": user_id, "item_id": taken, "type": "click", "timestamp": now - DAY + 600})
    write_impressions(backend(home).db, lists)
    home.post("/interactions", events)

    def learned():
        learn_fatigue(backend(home).db, get_dataset(backend(home).db, home.name), now)
        return get_dataset(backend(home).db, home.name).fatigue_strength

    strength = learned()
    assert low <= strength <= high
    assert learned() == strength
    show(home, (7 * DAY, "i0"))
    assert sunk(home).get("i0", 0) == pytest.approx(strength * math.log(1.5))


@pytest.mark.parametrize("query", [fatigue._FEW, fatigue._LATEST], ids=["few", "latest"])
def test_reading_a_users_lists_reads_no_other_users(snapshots, query):
    params = {"dataset": 1, "user": "ann", "first": 0, "last": 2**60}
    explain = "EXPLAIN QUERY PLAN" if snapshots.db.is_sqlite else "EXPLAIN"
    with snapshots.db.engine.connect() as connection:
        if not snapshots.db.is_sqlite:
            # In a table of one page, any plan is as good. These rows are rolled back.
            connection.exec_driver_sql(
                "INSERT INTO impressions SELECT 1, n, 0, 1, 0, 'u' || n, '[]' FROM generate_series(1, 2000) n;"
                "ANALYZE impressions"
            )
        assert "impressions_by_user" in str(connection.execute(text(f"{explain} {query}"), params).all())
