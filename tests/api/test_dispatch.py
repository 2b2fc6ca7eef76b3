"""Small requests are answered on the event loop, and none that may take long."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from service.experiments import serving
from service.models import dataset_models
from service.models.loaded_model import LoadedModel
from service.recommender import dispatch
from service.state import users
from tests.support.api import ids
from tests.support.servers import wait_until


@pytest.fixture
def ask(monkeypatch):
    """Returns a request's reply, and whether the event loop worked it out."""
    places, recommend = [], serving.recommend

    def watched(*arguments):
        places.append(asyncio._get_running_loop() is not None)
        return recommend(*arguments)

    monkeypatch.setattr(serving, "recommend", watched)
    return lambda api, user_id, **body: (api.recommend(user_id, **body), places[-1])


@pytest.mark.parametrize("user_id", ["u0", "stranger", None])
def test_the_loop_and_a_thread_give_the_same_reply(shared_shop, ask, monkeypatch, user_id):
    body = {"explain": True, "filter": {"price": {"gte": 9}}, "exclude": ["i12"], "without": ["i0", "i4"]}
    shared_shop.recommend(user_id, **body)
    reply, on_loop = ask(shared_shop, user_id, **body)
    assert on_loop
    monkeypatch.setattr(dispatch, "LOOP_MICROSECONDS", 0)
    assert ask(shared_shop, user_id, **body) == (reply, False)


def test_a_history_is_never_cut_short_at_the_limit(shared_shop, ask, monkeypatch):
    """The user has eleven events and four friends."""
    whole = shared_shop.recommend("u0")
    kept = shared_shop.http.app.state.backend.models.budget.users
    for most in (1, 11, 15, 16):
        monkeypatch.setattr(users, "QUICK_ROWS", most)
        kept.keep_owners(set())
        assert ask(shared_shop, "u0") == (whole, most > 15)


@pytest.mark.parametrize(
    ("body", "is_cheap"),
    [
        ({"boosts": [{"filter": {"price": 9}, "factor": 2}], "caps": {"aisle": 5}, "fields": ["price"]}, True),
        ({"filter": {"price": 1.5}, "diversity": 0.5, "explore": 0.2, "features": {"age": 30}}, True),
        ({"strategy": "similar", "item_ids": ["i1"]}, True),
        ({"strategy": "trending", "explain": True}, True),
        ({"offset": 20_000}, False),
        ({"k": 50, "explain": True}, False),
        ({"exclude": [f"x{number}" for number in range(30_000)]}, False),
        ({"strategy": "bought-together", "item_ids": [f"i{number}" for number in range(70)]}, False),
        ({"friends": ["u9"]}, False),
    ],
)
def test_a_request_goes_to_a_thread_by_its_cost_and_not_by_its_fields(shared_shop, ask, body, is_cheap):
    shared_shop.recommend("u0", explain=True)
    assert ask(shared_shop, "u0", **body)[1] == is_cheap


def test_one_callers_costly_requests_leave_threads_for_the_others(shared_shop, monkeypatch):
    release, recommend, running = Event(), serving.recommend, []

    def held_up(context, query, *rest):
        reply = recommend(context, query, *rest)
        if query.user_id == "u0":
            running.append(query)
            assert release.wait(60)
        return reply

    monkeypatch.setattr(serving, "recommend", held_up)
    count = 3 * dispatch.THREADS_PER_CALLER
    with ThreadPoolExecutor(count) as pool:
        flood = [pool.submit(shared_shop.recommend, "u0", offset=20_000) for _ in range(count)]
        wait_until(lambda: len(running) >= dispatch.THREADS_PER_CALLER)
        assert len(shared_shop.top("u1", k=50, explain=True)) == 50
        assert len(running) == dispatch.THREADS_PER_CALLER
        release.set()
        assert [ids(each.result()) for each in flood] == [[]] * count


def test_other_datasets_are_answered_while_a_model_loads(shop, shared_shop, monkeypatch):
    loading, release, load = Event(), Event(), LoadedModel.load

    def slow(snapshots, dataset, version):
        if dataset.name == shop.name:
            loading.set()
            assert release.wait(60)
        return load(snapshots, dataset, version)

    wanted = shared_shop.recommend("u0")
    shop.recommend("u0")
    monkeypatch.setattr(LoadedModel, "load", slow)
    monkeypatch.setattr(dataset_models, "SWAP_SECONDS", 600)
    shop.train(seed=1)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(shop.recommend, "u0")
        assert loading.wait(60)
        assert [shared_shop.recommend("u0") for _ in range(20)] == 20 * [wanted]
        assert not waiting.done()
        release.set()
        assert waiting.result()["model_version"] == 2
