"""A program written against release 0.1.0's manual still runs, under the settings that it names."""

import subprocess
import sys

from store.domain.settings import Settings
from tests.compatibility.answers import RELEASE

SETTINGS = {
    *("data_dir", "database_url", "redis_url", "admin_key", "threads", "dask_scheduler", "job_memory_mb"),
    *("model_memory_mb", "lease_seconds", "database_timeout_seconds", "log_level", "max_body_mb", "max_upload_mb"),
    *("rate_limit", "cors_origins", "metrics_dir"),
}


def test_program_written_against_the_release_runs(postgres, redis_server):
    command = [sys.executable, RELEASE / "program.py", postgres.new_database(), redis_server.url]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "The program ran to its end.\n"), done.stderr


def test_every_setting_is_still_read():
    assert Settings.model_config["env_prefix"] == "WHYREC_"
    assert set(Settings.model_fields) >= SETTINGS
