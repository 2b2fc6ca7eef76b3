"""python -m benchmarks.results. All its data is generated. `logging` needs wrk."""

import argparse
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.importing import empty_database
from benchmarks.papers.report import print_table
from benchmarks.results import costs, crowd, money, replays, simulation
from benchmarks.serving import servers
from store.domain.logs import configure_logs
from store.domain.settings import Settings
from store.sql.schema import open_database

PARTS = "verdicts", "replays", "money", "report", "logging"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--postgres", metavar="URL", help="a server on which to make and drop databases")
    parser.add_argument("--lists", type=int, default=10**7)
    parser.add_argument("--experiments", type=int, default=250, help="simulated for each row of verdicts")
    parser.add_argument("--replays", type=int, default=80, help="for each row of equal variants, and half as many else")
    parser.add_argument("--seconds", type=int, default=2, help="of one round of load")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    if "logging" in options.only and not shutil.which("wrk"):
        raise SystemExit("The cost of logging needs wrk. Install it with your system's package manager.")
    configure_logs("warning")
    if "verdicts" in options.only:
        print_table("No true difference", simulation.FALSE_HEADER, simulation.false_verdicts(options.experiments))
        print_table("A true lift of 20%", simulation.POWER_HEADER, simulation.users_needed(options.experiments))
    if "replays" in options.only:
        with tempfile.TemporaryDirectory() as folder, closing(open_database(_settings(folder, None))) as db:
            print_table(
                "Late responses and sign-ins", replays.FALSE_HEADER, replays.false_findings(db, options.replays)
            )
            print_table("True differences", replays.TRUE_HEADER, replays.true_findings(db, -(-options.replays // 2)))
    if "money" in options.only:
        print_table("Money: no true difference", money.FALSE_HEADER, money.false_verdicts(options.experiments))
        print_table("Money: a true gain of 10%", money.POWER_HEADER, money.users_needed(options.replays))
        with tempfile.TemporaryDirectory() as folder, closing(open_database(_settings(folder, None))) as db:
            print_table("A shelf that takes credit", money.CREDIT_HEADER, money.credit_taken(db, options.replays))
    if {"report", "logging"} & set(options.only):
        with tempfile.TemporaryDirectory() as folder:
            measure("SQLite", _settings(folder, None), options)
        if options.postgres:
            with tempfile.TemporaryDirectory() as folder, empty_database(options.postgres) as db:
                measure("PostgreSQL", _settings(folder, db.url.render_as_string(hide_password=False)), options)


def measure(name: str, settings: Settings, options: argparse.Namespace) -> None:
    crowd.store_crowd(settings, options.lists)
    users = options.lists // crowd.LISTS_PER_USER
    with servers.whyrec(settings) as server:
        if "report" in options.only:
            print_table("A report", costs.REPORT_HEADER, costs.reports(name, server, settings, users, 5))
        if "logging" in options.only:
            row = costs.logging(name, server, users, options.seconds, options.rounds)
            print_table("Logging", costs.LOGGING_HEADER, [row])


def _settings(folder: str, url: str | None) -> Settings:
    return Settings(data_dir=Path(folder), database_url=url, redis_url=None, dask_scheduler=None)


if __name__ == "__main__":
    main()
