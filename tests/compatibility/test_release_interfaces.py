"""A program written against release 0.1.0's manual still runs, under the settings that it names."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from tempfile import mkdtemp
from types import SimpleNamespace
from unittest import mock

from store.domain.settings import Settings
from tests.compatibility.answers import RELEASE
from tests.support.forks import ForkedProcess

SETTINGS = {
    *("data_dir", "database_url", "redis_url", "admin_key", "threads", "dask_scheduler", "job_memory_mb"),
    *("model_memory_mb", "lease_seconds", "database_timeout_seconds", "log_level", "max_body_mb", "max_upload_mb"),
    *("rate_limit", "cors_origins", "metrics_dir"),
}


class Command(ForkedProcess):
    """Takes the place of `subprocess.Popen`, since the program's many commands would spend its time on imports."""

    def __init__(self, arguments, *, cwd, env, **_):
        folder = Path(mkdtemp(dir=Path(cwd).parent))
        self._streams = folder / "output", folder / "errors"
        super().__init__(arguments[1:], dict(env), cwd, *self._streams)

    def communicate(self):
        self.wait()
        return [stream.read_text("utf-8") for stream in self._streams]


def test_program_written_against_the_release_runs(postgres, redis_server, capsys):
    source = spec_from_file_location("program", RELEASE / "program.py")
    program = module_from_spec(source)
    source.loader.exec_module(program)
    program.subprocess = SimpleNamespace(Popen=Command, PIPE=subprocess.PIPE)
    # Two threads cannot wait for forks at once.
    program.ThreadPoolExecutor = lambda _: ThreadPoolExecutor(1)
    with mock.patch.dict(os.environ):
        program.main(postgres.new_database(), redis_server.url)
    assert capsys.readouterr().out == "The program ran to its end.\n"


def test_every_setting_is_still_read():
    assert Settings.model_config["env_prefix"] == "WHYREC_"
    assert set(Settings.model_fields) >= SETTINGS
