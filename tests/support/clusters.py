"""A Dask scheduler and its workers as separate processes, on loopback and with no dashboard."""

import subprocess
import sys

import pytest

from tests.support.servers import free_port, is_listening, wait_until

pytest.importorskip("distributed", reason="The extra [dask] is not installed.")

from distributed import Client

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.workers = {}
        self._started = []
        self.scheduler = self._start("scheduler", "--port", str(port))
        wait_until(lambda: is_listening(port), what="the scheduler")
        self.client = Client(self.address, set_as_default=False)

    def scale_up(self, count):
        """Start workers until there are this many. `workers` has their processes by address."""
        for _ in range(count - len(self.workers)):
            port = free_port()
            options = ["--no-nanny", "--nthreads", "1", "--worker-port", str(port), "--local-directory", self.folder]
            self.workers[f"tcp://127.0.0.1:{port}"] = self._start("worker", self.address, *options)
        wait_until(lambda: self.client.nthreads().keys() == self.workers.keys(), what="the cluster's workers")
        return self

    def kill(self, address):
        process = self.workers.pop(address)
        process.kill()
        process.wait()

    def keys_by_worker(self):
        """Return the keys of the data on each worker."""
        return self.client.has_what()

    def is_idle(self):
        return not any(self.client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())

    def close(self):
        self.client.close(timeout=2)
        for process in self._started:
            process.kill()
            process.wait()

    def _start(self, *arguments):
        with (self.folder / f"{arguments[0]}-{len(self._started)}.log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            self._started.append(subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log))
        return self._started[-1]
