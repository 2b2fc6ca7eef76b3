"""`whyrec serve` with its supervised worker."""

import signal

import psutil
import pytest

from tests.support.servers import is_listening, wait_until


def worker_of(server):
    def find():
        children = psutil.Process(server.pid).children()
        return next((child for child in children if is_running(child) and "worker" in child.cmdline()), None)

    return wait_until(find, what="the worker")


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_training_runs_in_a_child_that_is_restarted_and_never_outlives_the_server(embedded):
    server = embedded.serve()
    first = worker_of(server)
    first.kill()
    wait_until(lambda: not is_running(first))
    assert server.api.add_shop().train()["active"]
    second = worker_of(server)
    server.kill()
    wait_until(lambda: not is_running(second), what="the orphaned worker to stop")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_signal_stops_everything_cleanly_and_hands_back_a_running_job(embedded, stop):
    server = embedded.serve()
    api = server.api.add_shop()
    job = api.post("/jobs", {"tune": False, "params": {"rank": 512, "iterations": 1000}}, status=202)
    wait_until(lambda: api.get(f"/jobs/{job['id']}")["stage"] == "training")
    worker = worker_of(server)
    server.send_signal(stop)
    assert server.wait(60) == 0
    assert not is_running(worker)
    assert not is_listening(server.port)
    assert "job_released" in server.log.read_text()
    assert "Traceback" not in server.log.read_text()


def test_server_with_no_key_refuses_to_listen_beyond_loopback(embedded):
    refused = embedded.run("serve", "--host", "0.0.0.0")
    assert refused.returncode == 1
    assert "WHYREC_ADMIN_KEY" in refused.stderr


def test_port_in_use_is_named(embedded, redis_server):
    refused = embedded.run("serve", "--port", redis_server.port)
    assert refused.returncode == 1
    assert f"Cannot listen on 127.0.0.1:{redis_server.port}" in refused.stderr
