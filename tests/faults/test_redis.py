"""Whatever happens to Redis, no request fails and no answer changes."""

import shutil
import signal
from contextlib import closing

import pytest

from tests.faults.sites import Site
from tests.faults.traffic import Traffic
from tests.support.metrics import scrape, total
from tests.support.servers import Redis, wait_until


@pytest.fixture(scope="module")
def cache():
    with closing(Redis()) as server:
        yield server


@pytest.fixture(scope="module")
def site(tmp_path_factory, postgres, cache):
    """It has two models, whose answers are known, and a worker."""
    with closing(
        Site(tmp_path_factory.mktemp("site"), database_url=postgres.new_database(), redis_url=cache.url)
    ) as site:
        site.open().start("worker")
        site.answers = {1: served(site, 1)}
        site.answers[2] = served(site, site.succeeds(site.order(seed=1)))
        yield site
        site.assert_no_crash()


@pytest.fixture(autouse=True)
def traffic(site):
    await_redis(site, "ok")
    site.api.post("/models/2/activate")
    served(site, 2)
    with Traffic(site.api) as traffic:
        yield traffic
    assert set(traffic.reads + traffic.writes) == {200}


def await_redis(site, state):
    wait_until(lambda: site.api.http.get("/readyz").json() == {"status": "ready", "redis": state}, what="/readyz")


def served(site, version):
    def answer():
        reply = site.api.recommend("u2", explain=True)
        return reply["model_version"] == version and reply

    return wait_until(answer, what="the model")


def source_of_first_model(site):
    """Make the API load it with no copy on its host, check its answer, and return where it came from."""
    before = scrape(site.api.http)
    shutil.rmtree(site.settings["data_dir"] / "cache")
    site.api.post("/models/1/activate")
    assert served(site, 1) == site.answers[1]
    after, name = scrape(site.api.http), "whyrec_model_loads_total"
    return [s for s in ("host", "redis", "database") if total(after, name, source=s) > total(before, name, source=s)]


def test_healthy_redis_is_where_a_model_comes_from(site):
    assert source_of_first_model(site) == ["redis"]


def test_corrupt_chunk_is_passed_over_and_mended(site, cache):
    (key,) = cache.client.keys("whyrec:*:1:0")
    whole = cache.client.get(key)
    cache.client.setrange(key, len(whole) // 2, b"corrupt")
    assert source_of_first_model(site) == ["database"]
    assert cache.client.get(key) == whole


def test_flushed_redis_is_refilled(site, cache):
    cache.client.flushall()
    assert source_of_first_model(site) == ["database"]
    assert cache.client.keys("whyrec:*:1:0")


def test_hung_redis_holds_up_neither_serving_nor_publishing(site, cache):
    cache.process.send_signal(signal.SIGSTOP)
    try:
        assert source_of_first_model(site) == ["database"]
        served(site, site.succeeds(site.order()))
        await_redis(site, "away")
    finally:
        cache.process.send_signal(signal.SIGCONT)


def test_stopped_redis_is_done_without_and_refilled_when_it_returns(site, cache):
    cache.stop()
    await_redis(site, "away")
    assert source_of_first_model(site) == ["database"]
    version = site.succeeds(site.order())
    served(site, version)
    cache.start()
    wait_until(lambda: cache.client.keys(f"whyrec:*:{version}:0"), what="the refill")
