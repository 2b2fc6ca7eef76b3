"""The time of `whyrec import` against the database's bare bulk load, and its memory as the file grows.

The rows are generated. The bare load is given them ready-made, and writes them into the same table with the same
indexes in one transaction: `executemany` on SQLite and `COPY` on PostgreSQL. The import is the whole command.

On SQLite an import can beat the bare load of unsorted rows. It sorts them first, and builds the other indexes anew when
the file is larger than what is stored.
"""

import argparse
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import psycopg
import pyarrow as pa
import pyarrow.csv
from sqlalchemy import make_url

from benchmarks.papers.report import print_table
from store.sql.database import Database
from store.sql.datasets import count_records, get_dataset
from store.sql.schema import migrate

BLOCK = 1_000_000
HEADER = "Database", "Rows", "File", "Bare load, s", "Import, s", "Ratio", "Peak memory, MiB"
COLUMNS = "dataset_id, user_id, item_id, type, timestamp, rating, revision"


def write_events(path: Path, rows: int, *, by_user: bool) -> None:
    """Twenty events to a user and a hundred to an item on average, with a few items far more popular than most."""
    random = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(b"user_id,item_id,rating,timestamp\n")
        for start in range(0, rows, BLOCK):
            count = min(BLOCK, rows - start)
            events = pa.table(
                {
                    "user_id": pa.array(random.integers(rows // 20, size=count)).cast(pa.string()),
                    "item_id": pa.array((random.random(count) ** 3 * (rows // 100)).astype(int)).cast(pa.string()),
                    "rating": random.integers(1, 11, size=count) / 2,
                    "timestamp": 1_600_000_000 + start + np.arange(count),
                }
            )
            if by_user:
                events = events.sort_by([("user_id", "ascending"), ("item_id", "ascending")])
            pyarrow.csv.write_csv(events, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))


def write_orders(path: Path, rows: int) -> None:
    """Three lines to an order, of which only the first has the buyer and the time. Some have no buyer."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Name,Email,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku\n")
        for order in range(rows // 3):
            buyer = "" if order % 10 == 0 else f"{random.integers(rows // 20)}@example.com"
            first = int(random.random() ** 3 * (rows // 100))
            for item in range(first, first + 3):
                shared = f"{buyer},{1_600_000_000 + order}" if item == first else ","
                file.write(f"#{order},{shared},2,Item {item},{item % 50}.50,SKU-{item}\n")


@contextmanager
def empty_database(server: str | None) -> Iterator[Database]:
    name = f"whyrec_bench_{secrets.token_hex(4)}"
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/{name}.db"
        if server:
            url = make_url(server).set(database=name).render_as_string(hide_password=False)
            _administer(server, f"CREATE DATABASE {name}")
        db = Database(url)
        try:
            migrate(db)
            yield db
        finally:
            db.close()
            if server:
                _administer(server, f"DROP DATABASE {name} WITH (FORCE)")


def _administer(server: str, statement: str) -> None:
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(statement)


def bare_load(db: Database, path: Path) -> float:
    ids = pyarrow.csv.ConvertOptions(column_types={"user_id": pa.string(), "item_id": pa.string()})
    events = pyarrow.csv.read_csv(path, convert_options=ids).to_pydict()
    rows = [
        (1, user, item, "", moment * 10**6, rating, 1)
        for user, item, rating, moment in zip(*events.values(), strict=True)
    ]
    text = "" if db.is_sqlite else "".join("\t".join(map(str, row)) + "\n" for row in rows)
    start = time.perf_counter()
    with db.write(slow=True) as connection:
        driver: Any = connection.connection.driver_connection
        if db.is_sqlite:
            driver.executemany(f"INSERT INTO interactions ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        else:
            with driver.cursor().copy(f"COPY interactions ({COLUMNS}) FROM STDIN") as copy:
                copy.write(text)
    return time.perf_counter() - start


def run_import(db: Database, path: Path, rows: int) -> tuple[float, float]:
    """Return the command's seconds and its peak resident memory in MiB."""
    environment = os.environ | {"WHYREC_DATABASE_URL": db.url.render_as_string(hide_password=False)}
    command = [sys.executable, "-c", "from whyrec.cli import main; main()", "import", str(path)]
    start = time.perf_counter()
    peak = 0
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    seconds = time.perf_counter() - start
    if process.returncode or count_records(db, get_dataset(db, "default"))["interactions"] != rows:
        raise SystemExit("The import did not store every row.")
    return seconds, peak / 2**20


def _rows(arguments: argparse.Namespace, path: Path) -> Iterator[list[str]]:
    def row(server: str | None, rows: int, layout: str, *, compare: bool = False) -> list[str]:
        with empty_database(server) as db:
            seconds, memory = run_import(db, path, rows)
        bare = ratio = ""
        if compare:
            with empty_database(server) as db:
                bare_seconds = bare_load(db, path)
            bare = f"{bare_seconds:.1f}"
            ratio = f"{seconds / bare_seconds:.1f}"
        return [
            "PostgreSQL" if server else "SQLite",
            f"{rows:,}",
            layout,
            bare,
            f"{seconds:.1f}",
            ratio,
            f"{memory:.0f}",
        ]

    for by_user in (False, True) if arguments.rows else ():
        write_events(path, arguments.rows, by_user=by_user)
        for server in dict.fromkeys([None, arguments.postgres]):
            yield row(server, arguments.rows, "events by user" if by_user else "events by time", compare=True)
    if arguments.large:
        write_events(path, arguments.large, by_user=False)
        yield row(None, arguments.large, "events by time")
    for rows in filter(None, (arguments.orders // 3 * 3, arguments.orders // 3 * 30)):
        write_orders(path, rows)
        yield row(None, rows, "an order export")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="a server on which to run the comparison too")
    parser.add_argument("--rows", type=int, default=1_000_000, help="rows in the comparison, or 0 to leave it out")
    parser.add_argument("--large", type=int, default=10_000_000, help="rows in the memory run, or 0 to leave it out")
    parser.add_argument("--orders", type=int, default=150_000, help="lines of an order export, and then ten times that")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        print_table("Imports", HEADER, _rows(arguments, Path(folder) / "interactions.csv"))


if __name__ == "__main__":
    main()
