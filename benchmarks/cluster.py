"""A job on a Dask cluster beside the same job in one process, on generated interactions in PostgreSQL.

All the processes share this machine, so the figures show the cluster's overhead and what each process needs. They show
no speed-up. CPU time is that of the job's worker, the scheduler and the Dask workers, without PostgreSQL's. Memory is
the most that was not mapped from files, sampled twenty times a second. Traffic is what the job's worker sent and
received, by the kernel's counts for its sockets, which `ss` shows.

The extra CPU time goes to sending arrays and to improving the items. One process fetches the factors of an item's users
once, and takes both conjugate-gradient steps while they are in the cache. A cluster has to add up its workers' sums
between the steps, and so fetches them three times. Each Dask process also takes 1% to 2% of a core while it waits,
which adds much on a busy machine.
"""

import argparse
import csv
import re
import secrets
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
from distributed import Client
from sqlalchemy import make_url, text

from benchmarks.accuracy.product import run_command
from benchmarks.job_data import discard, prepare
from benchmarks.jobs import MB, memory, run_job, running, working
from benchmarks.papers.report import print_table
from store.domain.kinds import Kind
from store.domain.records import Interaction
from store.sql.database import Database
from store.sql.datasets import change_settings, get_dataset
from store.training.jobs import JobRequest, Status, get_job, request_job
from store.writing.writes import write_records

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
HELD_OUT_USERS = 5_000
HEADER = (
    "Where",
    "Job, s",
    "CPU, s",
    "Against one process",
    "Of it the job's worker, s",
    "Job's worker, MB",
    "Its traffic with Dask, MB",
    "With PostgreSQL, MB",
    "Largest Dask worker, MB",
    "NDCG@20",
)
_SOCKET = re.compile(r"(?P<own>\S+) +\S+:(?P<port>\d+) +users:.*pid=(?P<pid>\d+),.*\n(?P<counts>.*)")


class Case(NamedTuple):
    """The data, the model and the clusters of one table."""

    interactions: int
    users: int
    items: int
    rank: int
    workers: tuple[int, ...]
    """The sizes of the clusters, where 0 is one process with none."""
    limit_mb: int = 0
    """No process of a cluster, nor its job's worker, may pass it. With 0 there is no limit."""


CASES = {
    "fewer-events": Case(3_333_333, 250_000, 100_000, 128, workers=(2,)),
    "workers": Case(10**7, 250_000, 100_000, 128, workers=(0, 1, 2, 4)),
    "more-events": Case(2 * 10**7, 250_000, 100_000, 128, workers=(2,)),
    "memory": Case(3 * 10**7, 750_000, 20_000, 256, workers=(0, 4), limit_mb=750),
}


class Usage(NamedTuple):
    """What one job took. The lists have the job's worker, then any scheduler, and then the Dask workers."""

    seconds: float
    cpu_seconds: list[float]
    peaks: list[float]
    with_dask: float
    with_database: float
    """The peaks and the traffic are in MB."""


@contextmanager
def reader_role(url: str) -> Iterator[str]:
    """Give the URL of a role that can only read the events."""
    role = f"whyrec_reader_{secrets.token_hex(4)}"
    password = secrets.token_hex(16)
    with closing(Database(url)) as db:
        with db.write() as connection:
            connection.exec_driver_sql(f"CREATE ROLE {role} LOGIN PASSWORD '{password}'")
            connection.exec_driver_sql(f"GRANT SELECT ON interactions TO {role}")
        try:
            yield make_url(url).set(username=role, password=password).render_as_string(hide_password=False)
        finally:
            with db.write() as connection:
                connection.exec_driver_sql(f"REVOKE ALL ON interactions FROM {role}; DROP ROLE {role}")


@contextmanager
def local_cluster(workers: int, url: str) -> Iterator[tuple[str, list[int]]]:
    """Give the scheduler's address, and the process ids of the scheduler and the workers. With 0, both are empty."""
    if not workers:
        yield "", []
        return
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--no-nanny", "--nthreads", "1"]] * workers]
    with ExitStack() as stack:
        reader = stack.enter_context(reader_role(url))
        processes = (running(["dask", *each, *LOOPBACK], quiet=True, dask_database_url=reader) for each in commands)
        pids = list(map(stack.enter_context, processes))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, pids


def hold_out(url: str, path: Path) -> None:
    """Move the latest event of some users from the database to a CSV file."""
    latest = text(
        "DELETE FROM interactions WHERE dataset_id = 1 AND user_id = :user AND timestamp ="
        " (SELECT max(timestamp) FROM interactions WHERE dataset_id = 1 AND user_id = :user) RETURNING user_id, item_id"
    )
    with closing(Database(url)) as db, db.write(slow=True) as connection, path.open("w") as file:
        writer = csv.writer(file)
        writer.writerow(["user_id", "item_id"])
        for user in range(HELD_OUT_USERS):
            writer.writerows(connection.execute(latest, {"user": str(user)}).all())


def ndcg(url: str, holdout: Path) -> float:
    """Return the active model's NDCG@20."""
    return run_command(str(holdout.parent), "evaluate", "--holdout", holdout, database_url=url)["ndcg"]


def warm_up(db: Database, pid: int) -> None:
    """Train a tiny dataset, so that every process has loaded its code."""
    events = [Interaction(user_id=str(number % 50), item_id=str(number % 37)) for number in range(500)]
    write_records(db, "tiny", Kind.INTERACTIONS, events)
    change_settings(db, "tiny", {"schedule": None})
    dataset = get_dataset(db, "tiny")
    job = request_job(db, dataset, JobRequest("one-class", {"measure": False}, tune=False))
    while get_job(db, dataset, job.id).status in (Status.QUEUED, Status.RUNNING):
        if not memory(pid, "RssAnon"):
            raise SystemExit("The worker has stopped.")
        time.sleep(0.2)


def measure(request: JobRequest, url: str, address: str, cluster: list[int]) -> Usage:
    with working(url, dask_scheduler=address, job_memory_mb=16_000) as (db, pid), ThreadPoolExecutor(1) as pool:
        warm_up(db, pid)
        processes = [psutil.Process(each) for each in (pid, *cluster)]
        cpu_before = list(map(_cpu_seconds, processes))
        bytes_before = _socket_bytes(pid)
        moved = dict(bytes_before)
        peaks = [0.0] * len(processes)
        job = pool.submit(run_job, db, pid, request)
        while not job.done():
            for _ in range(5):
                time.sleep(0.05)
                peaks = [max(peak, memory(each.pid, "RssAnon")) for peak, each in zip(peaks, processes, strict=True)]
            moved |= _socket_bytes(pid)
        cpu_seconds = [_cpu_seconds(each) - before for each, before in zip(processes, cpu_before, strict=True)]
    traffic = {ends: (size - bytes_before.get(ends, 0)) / MB for ends, size in moved.items()}
    with_database = sum(size for (_, port), size in traffic.items() if port == (make_url(url).port or 5432))
    return Usage(job.result().whole, cpu_seconds, peaks, sum(traffic.values()) - with_database, with_database)


def _cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def _socket_bytes(pid: int) -> dict[tuple[str, int], int]:
    """Return the bytes that each TCP socket of a process has moved, by its own address and its peer's port."""
    listing = subprocess.run(["ss", "-tinpH"], capture_output=True, text=True, check=True).stdout
    return {
        (found["own"], int(found["port"])): sum(map(int, re.findall(r"bytes_(?:sent|received):(\d+)", found["counts"])))
        for found in _SOCKET.finditer(listing)
        if int(found["pid"]) == pid
    }


def rows(case: Case, url: str, holdout: Path | None, validate: bool) -> Iterator[list[str]]:
    request = JobRequest("one-class", {"rank": case.rank, "measure": validate}, tune=False)
    local_seconds = None
    for workers in case.workers:
        with local_cluster(workers, url) as (address, pids):
            usage = measure(request, url, address, pids)
        seconds = sum(usage.cpu_seconds)
        local_seconds = local_seconds if workers else seconds
        sizes = usage.peaks[0], usage.with_dask, usage.with_database, max(usage.peaks[2:], default=0)
        yield [
            f"Dask workers: {workers}" if workers else "One process",
            f"{usage.seconds:.1f}",
            f"{seconds:.1f}",
            f"{seconds / local_seconds:.2f}" if local_seconds else "",
            f"{usage.cpu_seconds[0]:.1f}",
            *(f"{size:,.0f}" for size in sizes),
            f"{ndcg(url, holdout):.4f}" if holdout else "",
        ]
        if workers and case.limit_mb and max(usage.peaks) > case.limit_mb:
            raise SystemExit(
                f"A process took {max(usage.peaks):,.0f} MB, which is over the limit of {case.limit_mb} MB."
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--postgres", metavar="URL", required=True, help="a server on which to make databases and a role"
    )
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--workers", type=int, nargs="+", help="the sizes of the clusters, with 0 first for none")
    parser.add_argument("--validate", action="store_true", help="have the jobs validate, and learn the blend's weights")
    parser.add_argument("--no-accuracy", action="store_true", help="leave out NDCG")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the databases, and use those kept before")
    given = parser.parse_args()
    for name in given.only:
        case = CASES[name]._replace(workers=given.workers or CASES[name].workers)
        title = f"{case.interactions:,} interactions, {case.users:,} users, {case.items:,} items, rank {case.rank}"
        with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
            folder = given.keep or Path(temporary)
            url = prepare(case.interactions, folder, given.postgres, case.items, case.users)
            if not given.keep:
                stack.callback(discard, url, given.postgres)
            if not (holdout := folder / f"{name}.csv").exists():
                hold_out(url, holdout)
            print_table(title, HEADER, rows(case, url, None if given.no_accuracy else holdout, given.validate))


if __name__ == "__main__":
    main()
