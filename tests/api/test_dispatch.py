"""Small requests are answered on the event loop, and none that may take long."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from service.loaded import model_cache
from service.recommender import dispatch


@pytest.fixture
def ask(monkeypatch):
    """Returns a request's reply, and whether the event loop worked it out."""
    places, recommend = [], dispatch.recommend

    def watched(*arguments):
        places.append(asyncio._get_running_loop() is not None)
        return recommend(*arguments)

    monkeypatch.setattr(dispatch, "recommend", watched)
    return lambda api, user_id, **body: (api.recommend(user_id, **body), places[-1])


@pytest.mark.parametrize("user_id", ["u0", "stranger", None])
def test_the_loop_and_a_thread_give_the_same_reply(shared_shop, ask, monkeypatch, user_id):
    body = {"explain": True, "filter": {"price": {"gte": 9}}, "exclude": ["i12"], "without": ["i0", "i4"]}
    shared_shop.recommend(user_id, **body)
    reply, on_loop = ask(shared_shop, user_id, **body)
    assert on_loop
    for limit in ("MOST_FACTORS", "MOST_K"):
        monkeypatch.setattr(dispatch, limit, 0)
        assert ask(shared_shop, user_id, **body) == (reply, False)


def test_a_history_is_never_cut_short_at_the_limit(shared_shop, ask, monkeypatch):
    """The user has eleven events and four friends."""
    whole = shared_shop.recommend("u0")
    unkept = {"without": ["no-such-item"]}
    for most in (1, 11, 15, 16):
        monkeypatch.setattr(dispatch, "MOST_ROWS", most)
        assert ask(shared_shop, "u0", **unkept) == (whole, most > 15)


@pytest.mark.parametrize(
    "body",
    [{"k": 1000}, {"diversity": 0.5}, {"filter": {"price": 1.5}}, {"history": 3000 * ["i1"]}, {"friends": ["u9"]}],
)
def test_a_request_that_may_take_long_gets_a_thread(shared_shop, ask, body):
    shared_shop.recommend("u0")
    assert not ask(shared_shop, "u0", **body)[1]


def test_other_datasets_are_answered_while_a_model_loads(shop, shared_shop, monkeypatch):
    loading, release, load_model = Event(), Event(), model_cache.load_model

    def slow(snapshots, dataset, number):
        if dataset.name == shop.name:
            loading.set()
            assert release.wait(60)
        return load_model(snapshots, dataset, number)

    wanted = shared_shop.recommend("u0")
    shop.recommend("u0")
    monkeypatch.setattr(model_cache, "load_model", slow)
    monkeypatch.setattr(model_cache, "SWAP_SECONDS", 600)
    shop.train(seed=1)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(shop.recommend, "u0")
        assert loading.wait(60)
        assert [shared_shop.recommend("u0") for _ in range(20)] == 20 * [wanted]
        assert not waiting.done()
        release.set()
        assert waiting.result()["model_version"] == 2
