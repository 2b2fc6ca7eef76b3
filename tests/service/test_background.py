"""The cache, and the work that is done beside the requests."""

import asyncio
import time
from contextlib import closing
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from service.recommender.dispatch import run
from service.state import background
from service.state.background import Background, Follower, Traffic, declare_bulk, paced
from service.state.cache import Cache, Key, Memo
from store.domain.errors import UnavailableError


def test_the_cache_drops_the_least_recently_used_and_the_entries_of_owners_that_are_gone():
    cache = Cache(35_000)
    for name in "abc":
        cache.put(Key(1, name), name.upper(), 10_000)
    assert (cache.get(Key(1, "a")), cache.peek(Key(1, "b"))) == ("A", "B")
    cache.put(Key(2, "a"), "other", 10_000)
    assert [cache.get(Key(1, name)) for name in "abc"] == ["A", None, "C"]
    cache.keep_owners({2})
    assert (list(cache), cache.size < 11_000) == ([Key(2, "a")], True)


def test_a_memo_keeps_one_result_for_a_name_and_counts_its_arrays():
    memo = Memo(Cache(10**6), 1, "first")
    made = [memo.get("name", lambda: (np.zeros(10_000),), "input") for _ in range(2)]
    assert made[0] is made[1]
    assert memo.get("name", lambda: "anew", "other input") == "anew"
    assert memo._replace(version="second").get("name", lambda: made[0], "other input") is made[0]
    assert 80_000 < memo.cache.size < 90_000


@pytest.fixture
def follower():
    with closing(Background()) as threads:
        yield Follower(threads, 0)


def as_request(work):
    return asyncio.run(run(work, 1, None))


def test_a_request_waits_for_an_ordinary_update_however_slow(follower):
    def slow():
        time.sleep(3 * background.BULK_SECONDS)
        return 1

    assert as_request(lambda: follower.get(bool, slow)) == 1


def test_a_request_goes_on_during_a_bulk_update_and_another_task_waits_for_it(follower):
    release, seen = Event(), []

    def bulk():
        declare_bulk()
        return int(release.wait(60))

    with closing(Background()) as threads:
        threads.start("waiter", lambda: seen.append(follower.get(bool, bulk)))
        assert (as_request(lambda: follower.get(bool, bulk)), follower.get(bool, bulk), seen) == (0, 0, [])
        release.set()
    assert seen == [1]


def test_a_failed_update_fails_its_request_and_the_next_one_tries_again(follower):
    def away():
        time.sleep(0.01)
        raise UnavailableError("away")

    with pytest.raises(UnavailableError):
        as_request(lambda: follower.get(bool, away))
    assert as_request(lambda: follower.get(bool, lambda: 2)) == 2


@pytest.mark.parametrize(("seen_at", "pauses"), [(-100, False), (10**6, True)])
def test_a_long_loop_pauses_only_while_there_is_traffic_and_loses_no_element(monkeypatch, seen_at, pauses):
    slept = []
    ticks = iter(range(10**6))
    monkeypatch.setattr(background, "time", SimpleNamespace(monotonic=lambda: next(ticks) / 1000, sleep=slept.append))
    monkeypatch.setattr(Traffic, "seen_at", seen_at)
    assert list(paced(range(100))) == list(range(100))
    assert bool(slept) == pauses
