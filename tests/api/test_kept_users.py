"""A user's kept state gives the list that reading them afresh does, whatever has been written since."""

import random

import pytest

from service.state import users
from service.state.cache import Cache
from solver.models import recommender
from store.sql import event_changes
from tests.support.api import assert_adds_up, ids


@pytest.fixture
def calls(monkeypatch):
    """The names of the costly steps that requests have taken."""
    taken = []

    def watch(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: taken.append(name) or function(*arguments))

    for name in ("read_user", "read_small_user", "read_user_changes"):
        watch(users, name)
    watch(recommender.Recommender, "_solve")
    return taken


def steps_of(api, calls):
    calls.clear()
    api.recommend("u0")
    return calls.copy()


def test_a_short_history_is_read_after_any_write_and_solved_after_its_own(shop, calls):
    shop.recommend("u0")
    assert steps_of(shop, calls) == []
    shop.like("u1", "i7")
    assert [step for step in steps_of(shop, calls) if "read" not in step] == []
    shop.like("u0", "i7")
    assert steps_of(shop, calls)[1:] == ["_solve"]


def test_a_long_history_is_updated_from_the_log_while_that_reaches(shop, calls, monkeypatch):
    monkeypatch.setattr(users, "LONG_HISTORY", 5)
    shop.recommend("u0")
    shop.like("u1", "i7")
    assert steps_of(shop, calls) == ["read_user_changes"]
    shop.like("u0", "i7")
    assert steps_of(shop, calls) == ["read_user_changes", "_solve"]
    monkeypatch.setattr(event_changes, "MAX_LOGGED_EVENTS", 0)
    shop.like("u0", "i9")
    assert steps_of(shop, calls) == ["read_user_changes", "read_user", "_solve"]


@pytest.mark.parametrize("long_history", [3, 500])
def test_kept_lists_equal_fresh_ones_after_every_kind_of_write(shop, monkeypatch, long_history):
    monkeypatch.setattr(users, "LONG_HISTORY", long_history)
    draw = random.Random(long_history)
    kept_users, get, put = shop.http.app.state.backend.models.budget.users, Cache.get, Cache.put

    def item():
        return f"i{draw.randrange(30)}"

    def erase_and_return():
        shop.delete("/users/u0")
        shop.like("u0", "i40", "i41", "i42", "i43")

    def delete_and_add_again():
        shop.delete(f"/items/{(own := shop.get('/interactions', user_id='u0')['interactions'][0]['item_id'])}")
        shop.like("u1", own)

    writes = [
        lambda: shop.like("u0", item(), item(), type="view"),
        lambda: shop.like("u0", item(), weight=-1),
        lambda: shop.like("u0", item(), rating=draw.choice([1, 5]), timestamp=1_700_000_000 + draw.randrange(99)),
        lambda: shop.like("u0", f"new-{draw.random()}"),
        lambda: shop.like("u2", item()),
        lambda: shop.delete("/interactions", user_id="u0", type="view"),
        lambda: shop.post("/users", [{"user_id": "u0", "features": {"age": draw.randrange(18, 80)}}]),
        lambda: shop.post("/user-edges", [{"source": "u0", "target": f"u{draw.randrange(10, 40)}"}]),
        lambda: shop.post("/merges", {"source": f"u{draw.randrange(10, 40)}", "target": "u0"}),
        lambda: shop.post("/items", [{"item_id": item(), "features": {"price": draw.randrange(50)}}]),
        lambda: shop.configure(event_weights={"view": draw.random()}, min_rating=draw.choice([None, 3])),
        delete_and_add_again,
        erase_and_return,
    ]
    for write in [*writes, *draw.sample(writes, len(writes))]:
        shop.recommend("u0")
        write()
        plain = shop.recommend("u0", k=5)
        explained = shop.recommend("u0", k=5, explain=True)
        with monkeypatch.context() as patched:
            patched.setattr(Cache, "get", lambda cache, key: None if cache is kept_users else get(cache, key))
            patched.setattr(Cache, "put", lambda cache, *entry: None if cache is kept_users else put(cache, *entry))
            fresh = shop.recommend("u0", k=5)
        assert ids(plain) == ids(explained) == ids(fresh)
        assert len(ids(fresh)) == 5
        for kept, wanted in zip(explained["items"], fresh["items"], strict=True):
            assert kept["score"] == pytest.approx(wanted["score"], abs=1e-4 if long_history < 500 else 0)
            assert_adds_up(kept)
