"""`whyrec serve` and `whyrec worker`, and the supervision of the worker that `serve` starts."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from ipaddress import ip_address
from tempfile import TemporaryDirectory
from threading import Event, Thread
from typing import Annotated, Any

from typer import Option

from store.domain.errors import InvalidError, UnavailableError
from whyrec.commands.options import database
from whyrec.output.terminal import warn

RESTART_SECONDS = 1
STOP_SECONDS = 8
_DRAIN_SECONDS = 10


def serve(
    host: Annotated[str, Option(help="Anything but loopback needs WHYREC_ADMIN_KEY.")] = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    processes: Annotated[int, Option(min=1, max=256, help="API processes, which share each model's memory.")] = 1,
    no_worker: Annotated[bool, Option("--no-worker", help="Leave training to `whyrec worker` processes.")] = False,
) -> None:
    """Serve the API and the console, with a worker that trains.

    On SIGTERM it finishes its requests for up to 10 seconds, and the worker hands its job back to the queue.
    """
    run_server("service.app:create_server_app", host, port, processes, with_worker=not no_worker)


def run_server(
    factory: str | Callable[[], Any], host: str, port: int, processes: int = 1, *, with_worker: bool = True
) -> None:
    """Serve the application that `factory` makes, until a signal. Several processes need it by its import path."""
    import uvicorn

    from store.domain.logs import configure_logs
    from store.domain.settings import read_settings

    settings = read_settings()
    check_address(host, port, keyed=settings.admin_key is not None)
    with database():
        configure_logs(settings.log_level)
    # uvicorn raises the signal again once it has stopped, which must not cut short the worker's own stop.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    warn(f"whyrec is starting on http://{f'[{host}]' if ':' in host else host}:{port}")
    metrics = _shared_metrics() if processes > 1 and settings.metrics_dir is None else nullcontext()
    with metrics, supervised_worker() if with_worker else nullcontext():
        uvicorn.run(
            factory,
            factory=True,
            host=host,
            port=port,
            workers=processes,
            forwarded_allow_ips=["127.0.0.1", "::1", *settings.trusted_proxies],
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            timeout_keep_alive=settings.keep_alive_seconds,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
        )


def worker(supervised: Annotated[bool, Option("--supervised", hidden=True)] = False) -> None:
    """Run training jobs, fetch feeds, and keep the datasets' schedules."""
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: Thread(target=stop.set).start())
    if supervised:
        Thread(target=_stop_at_end_of_input, args=(stop,), daemon=True).start()

    from store.domain.logs import configure_logs
    from store.domain.settings import read_settings
    from store.snapshots.snapshot_store import SnapshotStore
    from worker.loop import work

    settings = read_settings()
    with database() as db, closing(SnapshotStore(db, settings)) as snapshots:
        configure_logs(settings.log_level)
        work(snapshots, settings, stop)


def check_address(host: str, port: int, *, keyed: bool, advice: str = "Choose another --host or --port.") -> None:
    """Refuse, before anything starts, an address that is taken or that would expose a server with no key."""
    try:
        found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        if not keyed and not (host and all(ip_address(entry[4][0]).is_loopback for entry in found)):
            raise InvalidError(f"Set WHYREC_ADMIN_KEY to listen on {host}: with no key, only loopback is allowed.")
        socket.create_server(found[0][4], family=found[0][0]).close()
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise UnavailableError(f"Cannot listen on {host}:{port}: {cause}. {advice}") from None


@contextmanager
def _shared_metrics() -> Iterator[None]:
    with TemporaryDirectory(prefix="whyrec-metrics-") as folder:
        os.environ["WHYREC_METRICS_DIR"] = folder
        yield


def _stop_at_end_of_input(stop: Event) -> None:
    # Not through sys.stdin, whose lock a blocked thread would still hold when Python exits.
    while os.read(0, 1):
        pass
    stop.set()


@contextmanager
def supervised_worker() -> Iterator[None]:
    stop = Event()
    supervisor = Thread(target=_supervise, args=(stop,), name="supervisor")
    supervisor.start()
    try:
        yield
    finally:
        stop.set()
        supervisor.join()


def _supervise(stop: Event) -> None:
    import structlog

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
            structlog.get_logger().warning("worker_restarted", exit_status=child.returncode)
