"""A Redis that is too small, or whose URL is written as hosts write it."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event

import pytest

from store.domain.errors import InvalidError
from store.domain.settings import Settings
from store.snapshots import redis_cache
from store.snapshots.snapshot_store import SnapshotStore
from tests.support.metrics import scrape, total
from tests.support.servers import Redis, free_port, require, wait_until


@pytest.fixture
def redis():
    with closing(Redis()) as server:
        yield server


def tries_to_store(redis):
    stats = redis.client.info("commandstats").get("cmdstat_set", {})
    return stats.get("calls", 0) + stats.get("rejected_calls", 0)


def refresh(api, times):
    for _ in range(times):
        api.http.app.state.backend.models.refresh()


@pytest.mark.parametrize("policy", ["allkeys-lru", "noeviction"])
def test_redis_that_is_too_small_is_left_alone_and_reported_until_it_has_room(redis, serve, monkeypatch, policy):
    monkeypatch.setattr(redis_cache, "_BACKOFF_SECONDS", 0.001)
    api = serve(redis_url=redis.url).add_shop()
    redis.client.config_set("maxmemory-policy", policy)
    redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] // 2)
    api.train()
    assert api.recommend("u1")["source"] == "model"
    before = tries_to_store(redis)
    refresh(api, 5)
    assert tries_to_store(redis) == before
    assert "too small" in api.http.get("/readyz").json()["warnings"][0]
    assert total(scrape(api.http), "whyrec_redis_too_small") == 1

    redis.client.config_set("maxmemory", 0)
    api.train(seed=1)
    assert (len(redis.client.keys()), api.http.get("/readyz").json()) == (1, {"status": "ready", "redis": "ok"})


def test_snapshot_that_keeps_being_evicted_is_stored_again_only_after_a_pause(redis, monkeypatch):
    def evict_and_put(times):
        for _ in range(times):
            redis.client.flushall()
            cache.put("uid", 1, [b"chunk"], 5)
        return tries_to_store(redis)

    with closing(redis_cache.RedisCache(redis.url)) as cache:
        assert (evict_and_put(20), cache.is_too_small) == (redis_cache.FREE_FILLS, True)
        later = redis_cache.time.monotonic() + redis_cache.FIRST_PAUSE_SECONDS + 1
        monkeypatch.setattr(redis_cache, "time", type("Clock", (), {"monotonic": lambda: later}))
        assert evict_and_put(20) == redis_cache.FREE_FILLS + 1


def test_ssl_flag_in_the_url_turns_tls_on(redis, serve, tmp_path):
    key = tmp_path / "key.pem"
    certificate = tmp_path / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = [require("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    port = free_port()
    tls = ["tls-cert-file", certificate, "tls-key-file", key, "tls-auth-clients", "no", "tls-port", port]
    redis.client.execute_command("CONFIG SET", *map(str, tls))
    for url in (f"redis://127.0.0.1:{port}/0?ssl=true&ssl_ca_certs={certificate}", f"{redis.url}?ssl=False"):
        assert serve(redis_url=url).http.get("/readyz").json()["redis"] == "ok"


@pytest.mark.parametrize(("query", "cause"), [("abortConnect=false", "'abortConnect'"), ("ssl=maybe", "true or false")])
def test_option_that_cannot_work_is_refused_at_the_start(redis_server, query, cause):
    with pytest.raises(InvalidError, match=cause):
        SnapshotStore(None, Settings(redis_url=f"{redis_server.url}?{query}"))


def test_a_cluster_holds_a_snapshot_across_its_nodes_and_relays_announcements(tmp_path):
    def node(name):
        options = "--cluster-enabled", "yes", "--cluster-config-file", str(tmp_path / name)
        return closing(Redis(*options, "--cluster-port", str(bus := free_port()))), bus

    (first, _), (second, bus) = node("first"), node("second")
    with first as one, second as other, closing(redis_cache.RedisCache(one.url)) as cache:
        for server, slots in (one, (0, 8191)), (other, (8192, 16383)):
            server.client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
        one.client.execute_command("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
        wait_until(lambda: all(each.client.cluster("info")["cluster_state"] == "ok" for each in (one, other)))
        chunks = [bytes([number]) for number in range(8)]
        assert cache.lacks("uid", 1, 8)
        cache.put("uid", 1, chunks, 8)
        assert (list(cache.get("uid", 1, 8)), cache.lacks("uid", 1, 8), cache.is_reachable()) == (chunks, False, True)
        assert 0 < one.client.dbsize() < 8

        heard, stop = Event(), Event()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(cache.relay_announcements, heard, stop)
            try:
                wait_until(lambda: cache.announce("uid", 1) or heard.is_set(), 30)
            finally:
                stop.set()
        other.stop()
        assert len(list(cache.get("uid", 1, 8))) < 8
