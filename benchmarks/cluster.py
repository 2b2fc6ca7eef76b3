"""A job on a Dask cluster beside the same job in one process, on generated interactions.

All the processes share this machine, so the figures show the cluster's overhead and each process's memory. They show
no speed-up. Memory is the most that was not mapped from files, sampled ten times a second.

The extra CPU time goes to sending arrays, to merging counts, and to improving the items. One process fetches the
factors of an item's users once, and takes both conjugate-gradient steps while they are in the cache. A cluster has to
add up its workers' sums between the steps, and so fetches them three times.
"""

import argparse
import csv
import socket
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
from distributed import Client
from sqlalchemy import text

from benchmarks.accuracy.product import run_command
from benchmarks.generated import PER_USER
from benchmarks.job_data import prepare
from benchmarks.jobs import MB, JobCost, memory, run_job, running, working
from benchmarks.papers.report import print_table
from store.sql.database import Database
from store.training.jobs import JobRequest

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
HELD_OUT_USERS = 5_000
HEADER = (
    "Where",
    "Fit, s",
    "Whole job, s",
    "CPU, s",
    "Against one process",
    "Job's worker, MB",
    "Largest Dask worker, MB",
    "Sent, MB",
    "NDCG@20",
)


class Case(NamedTuple):
    """The data, the model and the cluster of one table."""

    interactions: int
    items: int
    rank: int
    workers: int
    jobs: int
    """The last is measured. A process's first job also loads its code."""
    limit_mb: int = 0
    """No process of the cluster, nor the job's worker, may pass it. With 0 there is no limit."""


CASES = {
    "overhead": Case(10**7, 100_000, 128, workers=2, jobs=2),
    "memory": Case(3 * 10**7, 20_000, 256, workers=4, jobs=1, limit_mb=750),
}


class Usage(NamedTuple):
    """What one job took of its worker and of the cluster."""

    cost: JobCost
    cpu_seconds: float
    peaks: list[float]
    """In MB: the job's worker, then the scheduler and the Dask workers."""
    sent: float
    """The MB that crossed the loopback interface."""


@contextmanager
def local_cluster(workers: int) -> Iterator[tuple[str, list[int]]]:
    """Give the scheduler's address, and the process ids of the scheduler and of the workers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--no-nanny", "--nthreads", "1"]] * workers]
    with ExitStack() as stack:
        pids = [stack.enter_context(running(["dask", *command, *LOOPBACK], quiet=True)) for command in commands]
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


def measure(case: Case, url: str, address: str, cluster: list[int]) -> Usage:
    """An empty address leaves the cluster out."""
    request = JobRequest("one-class", {"rank": case.rank, "measure": False}, tune=False)
    with working(url, dask_scheduler=address, job_memory_mb=16_000) as (db, pid), ThreadPoolExecutor(1) as pool:
        for _ in range(case.jobs - 1):
            run_job(db, pid, request)
        processes = [psutil.Process(each) for each in (pid, *cluster)]
        cpu_before, sent_before = _cpu_seconds(processes), _sent()
        peaks = [0.0] * len(processes)
        job = pool.submit(run_job, db, pid, request)
        while not job.done():
            peaks = [max(peak, memory(each.pid, "RssAnon")) for peak, each in zip(peaks, processes, strict=True)]
            time.sleep(0.1)
        return Usage(job.result(), _cpu_seconds(processes) - cpu_before, peaks, _sent() - sent_before)


def _cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _sent() -> float:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent / MB


def rows(case: Case, folder: Path) -> Iterator[list[str]]:
    url = prepare(case.interactions, folder, None, case.items)
    holdout = folder / "holdout.csv"
    hold_out(url, holdout)

    def row(where: str, usage: Usage) -> list[str]:
        seconds = (f"{figure:.1f}" for figure in (usage.cost.fit, usage.cost.whole, usage.cpu_seconds))
        sizes = (f"{size:,.0f}" for size in (usage.peaks[0], max(usage.peaks[2:], default=0), usage.sent))
        return [where, *seconds, f"{usage.cpu_seconds / local.cpu_seconds:.2f}", *sizes, f"{ndcg(url, holdout):.4f}"]

    local = measure(case, url, "", [])
    yield row("One process", local)
    with local_cluster(case.workers) as (address, pids):
        shared = measure(case, url, address, pids)
    yield row(f"{case.workers} Dask workers", shared)
    if case.limit_mb and max(shared.peaks) > case.limit_mb:
        raise SystemExit(f"A process took {max(shared.peaks):,.0f} MB, which is over the limit of {case.limit_mb} MB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    for case in map(CASES.__getitem__, parser.parse_args().only):
        users = case.interactions // PER_USER
        size = (4 * users * case.rank + 8 * case.interactions) / MB
        title = (
            f"{case.interactions:,} interactions, {users:,} users, {case.items:,} items, rank {case.rank}:"
            f" {size:,.0f} MB of user factors and interactions"
        )
        with tempfile.TemporaryDirectory() as folder:
            print_table(title, HEADER, rows(case, Path(folder)))


if __name__ == "__main__":
    main()
