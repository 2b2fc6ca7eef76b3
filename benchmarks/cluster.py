"""What a job costs on a Dask cluster beside the same job in one process, on the data of `benchmarks.jobs`.

All the processes share this machine, so the figures show the cluster's overhead and each process's memory. They show
no speed-up. Memory is the most that was not mapped from files, sampled ten times a second.
"""

import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psutil
from distributed import Client

from benchmarks.jobs import database, memory, options, run_job, running, working

WORKERS = 2
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def local_cluster() -> Iterator[tuple[str, list[int]]]:
    """Give the scheduler's address, and the process ids of the scheduler and of the workers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--no-nanny", "--nthreads", "1"]] * WORKERS]
    with ExitStack() as stack:
        pids = [stack.enter_context(running(["dask", *command, *LOOPBACK], quiet=True)) for command in commands]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(WORKERS, timeout=120)
        yield address, pids


def measure(url: str, address: str, cluster: list[int]) -> list[str]:
    """Return the cells of one row. An empty address leaves the cluster out."""
    with working(url, dask_scheduler=address) as (db, pid), ThreadPoolExecutor(1) as pool:
        processes = [psutil.Process(each) for each in (pid, *cluster)]
        before = [sum(each.cpu_times()[:2]) for each in processes]
        peaks = [0.0] * len(processes)
        job = pool.submit(run_job, db, pid)
        while not job.done():
            peaks = [max(peak, memory(each.pid, "RssAnon")) for peak, each in zip(peaks, processes, strict=True)]
            time.sleep(0.1)
        spent = [sum(each.cpu_times()[:2]) - earlier for each, earlier in zip(processes, before, strict=True)]
    cost = job.result()
    shares = [f"{seconds:.1f} s, {peak:.0f} MB" for seconds, peak in zip(spent, peaks, strict=True)]
    return [f"{cost.fit:.1f}", f"{cost.whole:.1f}", *shares, *[""] * (2 + WORKERS - len(shares))]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--millions", type=int, default=10, help="the size, in interactions")
    arguments = parser.parse_args()
    columns = ["Where", "Fit, s", "Whole job, s", "Job's worker", "Scheduler", *["Dask worker"] * WORKERS]
    print(f"Each process's CPU time and memory:\n\n| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    with database(arguments, arguments.millions) as url:
        print(f"| One process | {' | '.join(measure(url, '', []))} |", flush=True)
        with local_cluster() as (address, pids):
            print(f"| Cluster | {' | '.join(measure(url, address, pids))} |", flush=True)


if __name__ == "__main__":
    main()
