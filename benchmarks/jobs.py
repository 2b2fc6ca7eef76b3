"""The time and memory of whole jobs in a real `whyrec worker`, as the data grows and as the jobs repeat.

The interactions are generated. Each job loads them, fits `one-class` at rank 128 with the default sweeps and no
validation, and publishes. Memory is read from Linux's /proc.

The rows are stored in the order of the table's key. A PostgreSQL table that has grown event by event is not, and loads
more slowly. "Publish" is all of the job that is neither loading nor the fit. A worker's first job also loads code.
Memory leaves out the PostgreSQL server.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.job_data import DATASET, discard, prepare
from benchmarks.papers.report import print_table
from store.domain.kinds import Kind
from store.domain.records import Interaction
from store.sql.database import Database
from store.sql.datasets import change_settings, get_dataset
from store.training.jobs import JobRequest, Status, Trigger, get_job, request_job
from store.training.versions import get_version
from store.writing.writes import write_records
from worker.jobs.decisions import KEPT_WEIGHTS

RANK = 128
NEW_EVENTS = 9_000
"""Before each retrain. The default schedule waits for 10,000, or for a day."""
MB = 10**6
PLAIN = JobRequest("one-class", {"rank": RANK, "measure": False}, tune=False)
JOB_HEADER = "Database", "Interactions", "Worker's job", "Load, s", "Fit, s", "Publish, s", "s per million", "Peak, MB"
RETRAIN_HEADER = "Retrain", "Weights", "Whole job, s", "Peak, MB"


@dataclass(frozen=True)
class JobCost:
    """The resources that one training job used."""

    load: float
    fit: float
    whole: float
    peak: float
    """The worker's most resident memory during the job, in MB."""
    kept_weights: bool


@contextmanager
def running(arguments: list[str], *, quiet: bool = False, **settings: object) -> Iterator[int]:
    """Run a Python module for the length of the block, and give its process id."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("WHYREC_")}
    environment |= {f"WHYREC_{name.upper()}": str(value) for name, value in settings.items()}
    errors = subprocess.DEVNULL if quiet else None
    with subprocess.Popen([sys.executable, "-m", *arguments], env=environment, stderr=errors) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def memory(pid: int, field: str) -> float:
    found = re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / MB if found else 0


def run_job(db: Database, pid: int, request: JobRequest = PLAIN) -> JobCost:
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # Starts the peak anew.
    dataset = get_dataset(db, DATASET)
    peak = 0.0
    job = request_job(db, dataset, request)
    while job.status in (Status.QUEUED, Status.RUNNING):
        time.sleep(0.1)
        job = get_job(db, dataset, job.id)
        peak = max(peak, memory(pid, "VmHWM"))
        if not peak:
            raise SystemExit("The worker has stopped.")
    if not (job.model_version and job.started_at and job.finished_at):
        raise SystemExit(f"The job has {job.status}: {job.error}")
    record = get_version(db, dataset, job.model_version).record
    whole = (job.finished_at - job.started_at).total_seconds()
    return JobCost(
        record["seconds"]["load"], record["seconds"]["fit"], whole, peak, KEPT_WEIGHTS in record["decisions"]
    )


@contextmanager
def working(url: str, **settings: object) -> Iterator[tuple[Database, int]]:
    with closing(Database(url)) as db, tempfile.TemporaryDirectory() as folder:
        change_settings(db, DATASET, {"schedule": None})
        with running(["whyrec", "worker"], database_url=url, data_dir=folder, log_level="error", **settings) as pid:
            yield db, pid


def retrain(db: Database, pid: int, times: int) -> Iterator[JobCost]:
    """Retrain as the schedule does, after new events: from the active model, through the gate."""
    params = {"rank": RANK, "trials": 1}
    random = np.random.default_rng(get_dataset(db, DATASET).revision)
    run_job(db, pid, JobRequest("one-class", params, tune=True))
    for _ in range(times):
        pairs = random.integers(10_000, size=(NEW_EVENTS, 2)).tolist()
        events = [Interaction(user_id=str(user), item_id=str(item)) for user, item in pairs]
        write_records(db, DATASET, Kind.INTERACTIONS, events)
        yield run_job(db, pid, JobRequest("one-class", params, None, Trigger.SCHEDULE))


@contextmanager
def database(millions: int, server: str | None, keep: Path | None) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        url = prepare(millions * 10**6, keep or Path(folder), server)
        try:
            yield url
        finally:
            if not keep:
                discard(url, server)


def job_rows(millions: int, server: str | None, keep: Path | None) -> Iterator[list[str]]:
    """A worker's first job also loads its code, which matters only on small data."""
    with database(millions, server, keep) as url, working(url) as (db, pid):
        for number in ("first", "second")[: 2 if millions < 10 else 1]:
            cost = run_job(db, pid)
            figures = cost.load, cost.fit, cost.whole - cost.fit - cost.load, cost.whole / millions
            names = ["PostgreSQL" if server else "SQLite", f"{millions} million", number]
            yield [*names, *(f"{figure:.1f}" for figure in figures), f"{cost.peak:,.0f}"]


def retrain_rows(millions: int, times: int, keep: Path | None) -> Iterator[list[object]]:
    with database(millions, None, keep) as url, working(url) as (db, pid):
        for number, cost in enumerate(retrain(db, pid, times), 1):
            yield [number, "kept" if cost.kept_weights else "learned", f"{cost.whole:.1f}", f"{cost.peak:,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="a server on which to run the middle size too")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the databases, and use those kept before")
    parser.add_argument("--millions", type=int, nargs="*", default=[1, 10, 50], help="the sizes, in interactions")
    parser.add_argument("--retrains", type=int, default=10, help="scheduled retrains in one worker")
    parser.add_argument("--retrain-millions", type=int, default=1, help="their size, in interactions")
    given = parser.parse_args()

    runs = [(millions, None) for millions in given.millions]
    if given.postgres and runs:
        runs.append((given.millions[len(runs) // 2], given.postgres))
    print_table("Whole jobs", JOB_HEADER, (row for run in runs for row in job_rows(*run, given.keep)))
    if given.retrains:
        rows = retrain_rows(given.retrain_millions, given.retrains, given.keep)
        print_table(f"Retrains at {given.retrain_millions} million", RETRAIN_HEADER, rows)


if __name__ == "__main__":
    main()
