"""Whatever happens to Redis, no request fails and no answer changes."""

import shutil
import signal
from contextlib import closing

import psutil
import pytest

from tests.faults.deployment import ShopDeployment
from tests.faults.traffic import Traffic
from tests.support.metrics import scrape, total
from tests.support.servers import Redis, wait_until


@pytest.fixture(scope="module")
def cache():
    with closing(Redis()) as server:
        yield server


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, postgres, cache):
    """It has two models, whose answers are known, and a worker."""
    with closing(
        ShopDeployment(tmp_path_factory.mktemp("deployment"), database_url=postgres.new_database(), redis_url=cache.url)
    ) as deployment:
        deployment.open().start("worker")
        deployment.answers = {1: served(deployment, 1)}
        deployment.answers[2] = served(deployment, deployment.await_version(deployment.submit_job(seed=1)))
        yield deployment
        deployment.assert_no_crash()


@pytest.fixture(autouse=True)
def traffic(deployment):
    await_redis(deployment, "ok")
    deployment.api.post("/models/2/activate")
    served(deployment, 2)
    with Traffic(deployment.api) as traffic:
        yield traffic
    assert set(traffic.reads + traffic.writes) == {200}


def await_redis(deployment, state):
    wait_until(lambda: deployment.api.http.get("/readyz").json() == {"status": "ready", "redis": state}, what="/readyz")


def served(deployment, version):
    def answer():
        reply = deployment.api.recommend("u2", explain=True)
        return reply["model_version"] == version and reply

    return wait_until(answer, what="the model")


def source_of_first_model(deployment):
    """Make the API load it with no copy on its host, check its answer, and return where it came from."""
    server = psutil.Process(deployment.server.pid)
    wait_until(lambda: sum("/data/cache/" in part.path for part in server.memory_maps()) == 2, what="one model")
    before = scrape(deployment.api.http)
    shutil.rmtree(deployment.settings["data_dir"] / "cache")
    deployment.api.post("/models/1/activate")
    assert served(deployment, 1) == deployment.answers[1]
    after, name = scrape(deployment.api.http), "whyrec_model_loads_total"
    return [s for s in ("host", "redis", "database") if total(after, name, source=s) > total(before, name, source=s)]


def test_healthy_redis_is_where_a_model_comes_from(deployment):
    assert source_of_first_model(deployment) == ["redis"]


def test_corrupt_chunk_is_passed_over_and_mended(deployment, cache):
    (key,) = cache.client.keys("whyrec:*:1:0")
    whole = cache.client.get(key)
    cache.client.setrange(key, len(whole) // 2, b"corrupt")
    assert source_of_first_model(deployment) == ["database"]
    assert cache.client.get(key) == whole


def test_flushed_redis_is_refilled(deployment, cache):
    cache.client.flushall()
    assert source_of_first_model(deployment) == ["database"]
    assert cache.client.keys("whyrec:*:1:0")


def test_hung_redis_holds_up_neither_serving_nor_publishing(deployment, cache):
    cache.process.send_signal(signal.SIGSTOP)
    try:
        assert source_of_first_model(deployment) == ["database"]
        served(deployment, deployment.await_version(deployment.submit_job()))
        await_redis(deployment, "away")
    finally:
        cache.process.send_signal(signal.SIGCONT)


def test_stopped_redis_is_done_without_and_refilled_when_it_returns(deployment, cache):
    cache.stop()
    await_redis(deployment, "away")
    assert source_of_first_model(deployment) == ["database"]
    version = deployment.await_version(deployment.submit_job())
    served(deployment, version)
    cache.start()
    wait_until(lambda: cache.client.keys(f"whyrec:*:{version}:0"), what="the refill")
