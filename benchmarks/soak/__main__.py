"""Run two servers and a worker on PostgreSQL and Redis, under traffic, while killing each of the five in turn.

It fails unless every acknowledged write is there, nothing erased is, no reply is a 500, and memory stays flat. It
starts all five itself, on loopback, with the tests' helpers, and so needs the `dev` extra.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle
from pathlib import Path
from subprocess import Popen
from threading import Event as Flag

import psutil
import psycopg

from benchmarks.soak.traffic import ITEMS, NO_REPLY, Caller, Event, Findings, Servers
from tests.support.processes import Deployment
from tests.support.servers import Postgres, Redis, free_port, wait_until

CALLERS = 4
KILLS = 20
PROCESSES = ["first server", "worker", "second server", "PostgreSQL", "Redis"]
WATCHED = PROCESSES[:2]
"""These are killed only in the first half of the run, since a kill would hide a leak."""
MOST_GROWTH = 1.1


class Stack:
    """The five processes, each of which can be killed and started again."""

    def __init__(self, deployment: Deployment, postgres: Postgres, redis: Redis) -> None:
        self._deployment = deployment
        self._postgres = postgres
        self._redis = redis
        self._ports = {name: free_port() for name in PROCESSES if name.endswith("server")}
        self.urls = [f"http://127.0.0.1:{port}" for port in self._ports.values()]
        self._own = {name: self._start(name) for name in (*self._ports, "worker")}

    def kill_and_restart(self, name: str) -> None:
        """SIGKILL, but for PostgreSQL, whose immediate stop ends all its processes and forces crash recovery."""
        if name == "PostgreSQL":
            self._postgres.stop("immediate")
            time.sleep(1)
            self._postgres.start()
        elif name == "Redis":
            self._redis.stop()
            time.sleep(1)
            self._redis.start()
        else:
            self._own[name].kill()
            self._own[name].wait()
            self._own[name] = self._start(name)

    def megabytes(self, name: str) -> float:
        """Return the memory that a process does not share with files."""
        memory = psutil.Process(self._own[name].pid).memory_info()
        return (memory.rss - memory.shared) / 2**20

    def dead(self) -> list[str]:
        return [name for name, process in self._own.items() if process.poll() is not None]

    def _start(self, name: str) -> Popen[bytes]:
        """Return a process that is ready. Each has a data folder of its own, so that models travel through Redis."""
        folder = self._deployment.folder / name
        if name in self._ports:
            return self._deployment.serve("--no-worker", port=self._ports[name], data_dir=folder)
        worker = self._deployment.start("worker", data_dir=folder, log_level="info")
        wait_until(lambda: "worker_started" in worker.log.read_text(), what="the worker")
        return worker


def victims() -> Iterator[str]:
    early = cycle(PROCESSES)
    late = cycle(name for name in PROCESSES if name not in WATCHED)
    return (next(early if number < KILLS // 2 else late) for number in range(KILLS))


def keep_training(servers: Servers, stop: Flag) -> None:
    while not stop.wait(5):
        jobs = servers.send("GET", "/jobs", params={"limit": 1}).json()["jobs"]
        if not jobs or jobs[0]["finished_at"]:
            servers.send("POST", "/jobs", json={"tune": False, "params": {"rank": 16, "measure": False}})


def keep_calling(caller: Caller, pause: float, stop: Flag) -> None:
    while not stop.wait(pause):
        caller.act()


def run(stack: Stack, servers: Servers, callers: list[Caller], seconds: float, rate: float) -> dict[str, list[float]]:
    """Run the traffic and the kills. Return the watched processes' memory, a sample a second, after their last kill."""
    memory: dict[str, list[float]] = defaultdict(list)
    stop = Flag()
    began = time.monotonic()
    with ThreadPoolExecutor(CALLERS + 1) as pool:
        running = [pool.submit(keep_calling, caller, CALLERS / rate, stop) for caller in callers]
        running.append(pool.submit(keep_training, servers, stop))
        try:
            for number, victim in enumerate([*victims(), None], 1):
                # Slow restarts make the run longer, rather than leave no traffic between the kills.
                due = max(began + seconds * number / (KILLS + 1), time.monotonic() + 1)
                while time.monotonic() < due:
                    time.sleep(1)
                    for name in WATCHED if number > KILLS // 2 else ():
                        memory[name].append(stack.megabytes(name))
                if dead := stack.dead():
                    sys.exit(f"Ended without being killed: {', '.join(dead)}.")
                if victim:
                    stack.kill_and_restart(victim)
        finally:
            stop.set()
    for task in running:
        task.result()
    return memory


def check_records(servers: Servers, callers: list[Caller], database_url: str) -> dict[str, int]:
    """Compare what is stored with the ledgers, and return the number of each kind of difference."""
    lines = servers.send("GET", "/exports/interactions", params={"format": "jsonl"}).text.splitlines()
    stored = {(row["user_id"], Event(row["item_id"], row["type"])) for row in map(json.loads, lines)}
    wanted = {(user, event) for caller in callers for user, events in caller.events.items() for event in events}
    erased = {user for caller in callers for user in caller.erased}
    with psycopg.connect(database_url) as connection:
        users = {user for (user,) in connection.execute("SELECT user_id FROM users")}
    print(f"Acknowledged interactions that must be there: {len(wanted):,}. Users erased or merged: {len(erased):,}.")
    return {
        "acknowledged interactions missing": len(wanted - stored),
        "interactions that should be gone": len(stored - wanted),
        "erased users still stored": len(users & erased),
        "interactions without their user": sum(user not in users for user, _ in stored),
    }


def check_memory(memory: dict[str, list[float]]) -> dict[str, int]:
    """Compare the last quarter of the samples with the second. The first is left for warming up."""
    growing = 0
    for name, samples in memory.items():
        quarter = max(len(samples) // 4, 1)
        before = statistics.median(samples[quarter : 2 * quarter] or samples)
        after = statistics.median(samples[-quarter:])
        print(f"Memory of the {name}: {before:.1f} MB, then {after:.1f} MB.")
        growing += after > MOST_GROWTH * before
    return {"processes whose memory grew by a tenth": growing}


def soak(deployment: Deployment, stack: Stack, seconds: float, rate: float) -> bool:
    findings = Findings()
    servers = Servers(stack.urls, findings)
    servers.send("PATCH", "", json={"schedule": None, "keep_models": 3})
    servers.send("POST", "/items", json=[{"item_id": f"i{item}", "title": f"Item {item}"} for item in range(ITEMS)])
    callers = [Caller(number, servers, findings) for number in range(CALLERS)]
    memory = run(stack, servers, callers, seconds, rate)

    jobs = Counter(job["status"] for job in servers.send("GET", "/jobs", params={"limit": 1000}).json()["jobs"])
    statuses = {"none" if status == NO_REPLY else status: count for status, count in sorted(findings.statuses.items())}
    print(f"Kills: {dict(Counter(victims()))}\nActions: {dict(findings.actions)}\nReplies: {statuses}")
    print(f"Jobs: {dict(jobs)}. Versions served: {len(findings.versions)}.")
    logs = [line for path in deployment.folder.glob("*.log") for line in path.read_text().splitlines()]
    tracebacks = [line for line in logs if "Traceback" in line]
    problems = check_records(servers, callers, deployment.settings["database_url"]) | check_memory(memory)
    problems |= {
        "replies of 500": findings.statuses[500],
        "wrong replies": len(findings.faults),
        "tracebacks in the logs": len(tracebacks),
        "failed jobs": jobs["failed"],
        "runs in which no retrained model was served": int(len(findings.versions) < 2),
    }
    print("", *(f"{number:6} {name}" for name, number in problems.items()), sep="\n")
    print(*findings.faults[:5], *tracebacks[:3], sep="\n")
    return not any(problems.values())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--rate", type=float, default=20, help="the most actions a second, of all callers together")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, closing(Postgres()) as postgres, closing(Redis()) as redis:
        settings = {"database_url": postgres.url(), "redis_url": redis.url, "lease_seconds": 5, "threads": 1}
        with closing(Deployment(Path(folder), log_level="warning", **settings)) as deployment:
            passed = soak(deployment, Stack(deployment, postgres, redis), 60 * given.minutes, given.rate)
    sys.exit(None if passed else "The soak failed.")


if __name__ == "__main__":
    main()
