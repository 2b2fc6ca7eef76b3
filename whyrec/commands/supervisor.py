"""The worker that `whyrec serve` keeps running beside itself."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

import structlog

RESTART_SECONDS = 1
STOP_SECONDS = 8

log = structlog.get_logger()


@contextmanager
def supervised_worker() -> Iterator[None]:
    stop = Event()
    keeper = Thread(target=_keep_running, args=(stop,), name="supervisor")
    keeper.start()
    try:
        yield
    finally:
        stop.set()
        keeper.join()


def _keep_running(stop: Event) -> None:
    # The child stops when its standard input closes, so it cannot outlive this process however that ends.
    # In a session of its own, it is spared the terminal's Ctrl-C and is stopped in good order.
    command = [sys.executable, "-P", "-m", "whyrec", "worker", "--supervised"]
    while not stop.is_set():
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as child:
            while child.poll() is None and not stop.wait(0.1):
                pass
            try:
                child.communicate(timeout=STOP_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
        if not stop.wait(RESTART_SECONDS):
            log.warning("worker_restarted", exit_status=child.returncode)
