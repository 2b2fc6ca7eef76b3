"""whyrec's commands as real processes."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

from tests.support.api import Api
from tests.support.forks import ForkedProcess
from tests.support.servers import free_port, wait_until

WHYREC = ("-m", "whyrec")


class Deployment:
    """Processes that share settings. Whatever is still running at `close` is killed by its id."""

    def __init__(self, folder, **settings):
        self.folder = folder
        self.settings = {"data_dir": folder / "data"} | settings
        self.is_forked = True
        """False starts each process from a new interpreter, for a test of how it starts."""
        self._running = []

    def environment(self, **settings):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("WHYREC_")}
        return inherited | {f"WHYREC_{name.upper()}": str(value) for name, value in (self.settings | settings).items()}

    def run(self, *arguments, **settings):
        """Run a command to its end."""
        with tempfile.TemporaryDirectory() as folder:
            streams = Path(folder, "output"), Path(folder, "errors")
            status = ForkedProcess([*WHYREC, *arguments], self.environment(**settings), self.folder, *streams).wait()
            return subprocess.CompletedProcess(arguments, status, *(stream.read_text() for stream in streams))

    def json(self, *arguments):
        done = self.run(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def start(self, *arguments, program=WHYREC, **settings):
        """Return the process, with `log` as the file of its output."""
        log = self.folder / f"{arguments[0]}-{len(self._running)}.log"
        environment = self.environment(**settings)
        if self.is_forked and "--processes" not in arguments:
            process = ForkedProcess([*program, *arguments], environment, self.folder, log, log)
        else:
            with log.open("w") as output:
                command = [sys.executable, *map(str, [*program, *arguments])]
                process = subprocess.Popen(command, env=environment, cwd=self.folder, stdout=output, stderr=output)
        process.log = log
        self._running.append(process)
        return process

    def serve(self, *arguments, port=None, **settings):
        """Return a ready server's process, with its `url`, and `api` for the dataset `default`."""
        port = port or free_port()
        process = self.start("serve", "--port", port, *arguments, **settings)
        key = (self.settings | settings).get("admin_key")
        process.port = port
        process.url = f"http://127.0.0.1:{port}"
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        http = httpx.Client(base_url=process.url, headers=headers, timeout=120, trust_env=False)
        process.api = Api(http, name="default")

        def ready():
            assert process.poll() is None, process.log.read_text()
            try:
                return http.get("/readyz").is_success
            except httpx.TransportError:
                return False

        wait_until(ready, what="the server")
        return process

    def close(self):
        for process in self._running:
            process.terminate()
        for process in self._running:
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def activated_environment():
    """The environment of a shell in which this interpreter's virtual environment is activated."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("WHYREC_")}
    return inherited | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}


def fake_cgroups(folder, monkeypatch, membership, files):
    """Make this process read its control groups from `files`, since a test may not create real ones."""
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    monkeypatch.setattr("solver.numerics.cgroups.ROOT", folder)
