"""Changing the model under load, with two API processes on one host."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import psutil
import pytest

from store.domain.settings import Settings
from store.training.jobs import JobRequest
from tests.support.api import QUICK
from tests.support.servers import wait_until
from worker.foreground import train_here

MODELS = [("one-class", {}), ("grals", {}), ("omic", {}), ("one-class", {"user_vectors": False})]
UNLOADED_KERNELS = """
from service.app import create_server_app
create_server_app()

from solver.models import registry
from solver.numerics.compiled import KERNELS
registry.signal_classes()
list(map(registry.class_of, registry._CLASSES))
print(len(KERNELS) > 50, [kernel.__name__ for kernel in KERNELS if not kernel.signatures])
"""


def test_server_starts_with_the_kernels_of_every_signal_and_model_loaded():
    assert subprocess.check_output([sys.executable, "-c", UNLOADED_KERNELS], text=True) == "True []\n"


def kernels_loaded(server):
    """With NUMBA_DEBUG_CACHE, a line is written whenever a kernel is about to be compiled or fetched from the cache."""
    return server.log.read_text().count("[cache]")


def mapped_models(server):
    return {part.path for part in psutil.Process(server.pid).memory_maps() if "/data/cache/" in part.path}


@pytest.mark.skipif(not psutil.LINUX, reason="Only Linux lists a process's mapped files.")
def test_swaps_under_load_fail_no_request_mix_no_models_and_compile_nothing(production, monkeypatch):
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    production.is_forked = False
    servers = [production.serve("--no-worker") for _ in range(2)]
    at_start = [kernels_loaded(server) for server in servers]
    api, stop, replies = servers[0].api.add_shop(rated=True), Event(), []

    def ask(server):
        return server.api.recommend("u0", explain=True)

    def keep_asking(server):
        while not stop.wait(0.01):
            replies.append(ask(server))

    def check_all_serve(version):
        assert [ask(server)["model_version"] for server in servers] == [version, version]
        wait_until(lambda: any(reply["model_version"] == version for reply in replies))

    with ThreadPoolExecutor(4) as pool:
        loads = [pool.submit(keep_asking, server) for server in 2 * servers]
        try:
            for model, params in MODELS:
                request = JobRequest(model, QUICK | params, False)
                check_all_serve(train_here(Settings(**production.settings), "default", request, print)["version"])
            for version in (1, 3, 2, 4, 1):
                api.post(f"/models/{version}/activate")
                check_all_serve(version)
        finally:
            stop.set()
        for load in loads:
            load.result()

    for version in range(1, len(MODELS) + 1):
        api.post(f"/models/{version}/activate")
        wanted, _ = map(ask, servers)
        assert all(reply == wanted for reply in replies if reply["model_version"] == version)
    assert all(at_start)
    assert [kernels_loaded(server) for server in servers] == at_start
    # Both map the same two files, the snapshot and its codes, and have let go of all earlier ones.
    wait_until(lambda: [len(mapped_models(server)) for server in servers] == [2, 2])
    assert mapped_models(servers[0]) == mapped_models(servers[1])
