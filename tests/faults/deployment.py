"""A deployment whose API is up, with the generated shop and its first model."""

from contextlib import closing
from pathlib import Path
from threading import Event

import psutil

from store.domain.settings import Settings
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.schema import open_database
from tests.support.api import QUICK
from tests.support.processes import Deployment
from tests.support.servers import wait_until
from worker.loop import work_once


def await_freeze(process):
    wait_until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, 300, "the worker to freeze")


class ShopDeployment(Deployment):
    """Its leases are short, so that the job of a dead worker is soon taken over."""

    def __init__(self, folder, **settings):
        super().__init__(folder, lease_seconds=2, **settings)

    def open(self):
        self.server = self.serve("--no-worker")
        self.api = self.server.api.add_shop()
        self.train_in_process()
        return self

    def train_in_process(self, **params):
        """Train without the cost of starting a worker."""
        job = self.submit_job(**params)
        settings = Settings(**self.settings | {"lease_seconds": 60})
        with closing(open_database(settings)) as db, closing(SnapshotStore(db, settings)) as snapshots:
            work_once(snapshots, settings, Event())
        return self.await_version(job)

    def submit_job(self, **params):
        return self.api.post("/jobs", {"tune": False, "params": QUICK | params})

    def await_version(self, job):
        """Wait for a job, and return its model's version."""
        ended = self.api.finish(job)
        assert ended["status"] == "succeeded", ended
        return ended["model_version"]

    def start_with_fault(self, number, point, *arguments, **settings):
        program = [Path(__file__).with_name("injection.py"), number.name, point]
        return self.start(*arguments, program=program, **settings)

    def assert_no_crash(self):
        logs = [path.read_text() for path in self.folder.glob("*.log")]
        assert any("whyrec is starting" in log for log in logs)
        assert [log for log in logs if "Traceback" in log] == []
