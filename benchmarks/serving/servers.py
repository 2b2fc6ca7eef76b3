"""The servers under test, as processes on loopback."""

import http.client
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil

from benchmarks.serving.stores import DATASET
from store.domain.settings import Settings
from store.sql.keys import Role, create_key
from store.sql.schema import open_database

ROOT = f"/v1/datasets/{DATASET}"


@dataclass(frozen=True)
class Server:
    """A server process that a benchmark started."""

    process: psutil.Process
    port: int
    key: str = ""
    """A key of the dataset, which each request has to look up."""
    admin_key: str = ""

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)

    def call(self, method: str, path: str, body: Any = None, over: http.client.HTTPConnection | None = None) -> Any:
        connection = over or self.connect()
        key = self.key if over else self.admin_key
        connection.request(method, path, body and json.dumps(body).encode(), {"Authorization": f"Bearer {key}"})
        reply = connection.getresponse()
        text = reply.read()
        if not over:
            connection.close()
        if reply.status >= 300:
            raise SystemExit(f"{method} {path} gave {reply.status}: {text.decode()}")
        return json.loads(text)

    def family(self) -> list[psutil.Process]:
        return [self.process, *self.process.children(recursive=True)]

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self.family())

    def cores_used(self, seconds: float) -> float:
        """Wait so long, and return the mean number of cores that it used meanwhile."""
        before = self.cpu_seconds()
        time.sleep(seconds)
        return (self.cpu_seconds() - before) / seconds


@contextmanager
def whyrec(settings: Settings, processes: int = 1, dataset: str = DATASET, **more: object) -> Iterator[Server]:
    """`whyrec serve` with keys on and all else as it comes, a log line for each request included."""
    with closing(open_database(settings)) as db:
        key = create_key(db, dataset, Role.READ).key
        admin_key = secrets.token_hex(24)
    given = {"data_dir": settings.data_dir, "database_url": settings.database, "admin_key": admin_key} | more
    environment = {f"WHYREC_{name.upper()}": str(value) for name, value in given.items()}
    command = "-m", "whyrec", "serve", "--no-worker", "--processes", str(processes)
    with _running(command, environment, f"/v1/datasets/{dataset}/recommendations", key, processes) as server:
        yield replace(server, admin_key=admin_key)


@contextmanager
def embedded(data_dir: Path) -> Iterator[Server]:
    """`whyrec serve` with its own worker, on SQLite."""
    admin_key = secrets.token_hex(24)
    environment = {"WHYREC_DATA_DIR": str(data_dir), "WHYREC_ADMIN_KEY": admin_key}
    with _running(("-m", "whyrec", "serve"), environment, "/v1/datasets", admin_key, 1) as server:
        yield server


@contextmanager
def peer(model_file: str, processes: int, threads: int) -> Iterator[Server]:
    environment = {"PEER_MODEL": model_file, "PEER_THREADS": str(threads)}
    command = "-m", "uvicorn", "benchmarks.serving.peer:app", "--workers", str(processes), "--log-level", "warning"
    with _running(command, environment, "/openapi.json", "", processes) as server:
        yield server


@contextmanager
def _running(command: Sequence[str], environment: dict[str, str], path: str, key: str, count: int) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("WHYREC_")}
    arguments = [sys.executable, *command, "--host", "127.0.0.1", "--port", str(port)]
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(arguments, env=inherited | environment, stdout=log, stderr=subprocess.STDOUT)
        try:
            server = Server(process, port, key, key)
            while not _answers(server, path):
                if process.poll() is not None:
                    log.seek(0)
                    raise SystemExit(f"The server did not start:\n{log.read()}")
                time.sleep(0.1)
            # One process has answered. The others are ready once they have stopped working.
            while count > 1 and server.cores_used(0.3) > 0.1:
                pass
            yield server
        finally:
            process.terminate()
            process.wait()


def _answers(server: Server, path: str) -> bool:
    with suppress(ConnectionError):
        return bool(server.call("GET", path))
    return False
