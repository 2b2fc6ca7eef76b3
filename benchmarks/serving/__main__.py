"""python -m benchmarks.serving --data FOLDER, where FOLDER holds the public data sets. Needs Linux and wrk."""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from benchmarks.papers.report import print_table
from benchmarks.serving import (
    against_implicit,
    audiences,
    bystanders,
    cases,
    memory,
    servers,
    shelf,
    starts,
    stores,
    visitors,
    writes,
)
from store.domain.logs import configure_logs
from store.domain.settings import Settings

PARTS = [
    *("shelf", "small", "implicit", "kinds", "million", "writes", "mixed", "growth", "swap", "others", "sharing"),
    *("cap", "audiences", "starts", "visitors"),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--postgres", metavar="URL", help="a server on which to make and drop databases")
    parser.add_argument("--work", type=Path, help="a folder in which to keep the trained models for another run")
    parser.add_argument("--rank", type=int, default=128, help="of the Gowalla model")
    parser.add_argument("--processes", nargs="+", type=int, default=[1, 2], help="for `implicit` and `swap`")
    parser.add_argument("--seconds", type=int, default=3, help="of one round")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--visitors", type=int, default=1_000_000, help="for `visitors`, which takes an hour or more")
    options = parser.parse_args()
    if not shutil.which("wrk"):
        raise SystemExit("The serving benchmark needs wrk. Install it with your system's package manager.")
    configure_logs("warning")
    with ExitStack() as stack:
        run(options, options.work or Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)


def run(options: argparse.Namespace, work: Path, stack: ExitStack) -> None:
    timing = (options.seconds, options.rounds)
    title = f"Gowalla at rank {options.rank}"
    gowalla = cache(lambda: stores.gowalla(work, options.data, options.rank))

    @cache
    def databases(original: Settings) -> dict[str, Settings]:
        if not options.postgres:
            return {"SQLite": original}
        return {"SQLite": original, "PostgreSQL": stack.enter_context(stores.on_postgres(original, options.postgres))}

    if "shelf" in options.only:
        beauty = stores.beauty(work, options.data)
        with stores.scratch_copy(beauty) as copy:
            for name, settings in databases(copy).items():
                print_table(
                    "What a shop sends: Amazon Beauty", shelf.HEADER, shelf.compare(name, settings, beauty, *timing)
                )
    if "small" in options.only:
        both = databases(stores.retail(work, options.data, timed=False))
        both = both | {"SQLite, every signal": stores.retail(work, options.data, timed=True)}
        rows: Iterator[list[object]] = against_implicit.compare(both, 1, *timing)
        print_table("Against implicit: Online Retail at rank 128", against_implicit.HEADER, rows)
    if "implicit" in options.only:
        both = databases(gowalla())
        rows = (row for count in options.processes for row in against_implicit.compare(both, count, *timing))
        print_table(f"Against implicit: {title}", against_implicit.HEADER, rows)
    if "kinds" in options.only:
        with stores.scratch_copy(gowalla()) as copy, servers.whyrec(copy) as server:
            print_table(f"Kinds of request: {title}", cases.KINDS_HEADER, cases.kinds(server, copy, *timing))
            print_table("A user who acts", cases.ACTED_HEADER, cases.just_acted(server, copy))
    if "million" in options.only:
        rows = against_implicit.compare({"SQLite": stores.million_items(work)}, 1, *timing)
        print_table("Against implicit: a million items at rank 128, generated", against_implicit.HEADER, rows)
    if "writes" in options.only:
        with stores.scratch_copy(gowalla()) as copy:
            rows = (writes.single_events(*named, *timing) for named in databases(copy).items())
            print_table("Writes of one event", writes.WRITES_HEADER, rows)
    if "mixed" in options.only:
        with stores.scratch_copy(stores.million_items(work)) as copy:
            print_table("Reads beside writes, at a million items", writes.MIXED_HEADER, writes.mixed(copy))
    if "growth" in options.only:
        small = databases(gowalla())
        large = databases(stores.grown(work, gowalla()))
        rows = cases.growth({name: (small[name], large[name]) for name in small}, *timing)
        print_table(f"The size of the table: {title}", cases.GROWTH_HEADER, rows)
    if "swap" in options.only:
        rows = cases.with_and_without_swaps(gowalla(), options.processes)
        print_table(f"Swaps under load: {title}", cases.SWAP_HEADER, rows)
        rows = cases.with_and_without_swaps(stores.retail(work, options.data, timed=True), options.processes)
        print_table("Swaps under load: Online Retail, every signal", cases.SWAP_HEADER, rows)
    if "others" in options.only:
        rows = bystanders.one_against_the_rest(stores.retail(work, options.data, timed=True))
        print_table("One caller's work: Online Retail, every signal", bystanders.HEADER, rows)
    if "sharing" in options.only:
        print_table(f"Shared memory: {title}", memory.SHARING_HEADER, memory.sharing(gowalla()))
    if "cap" in options.only:
        print_table("Many datasets, generated", memory.CAP_HEADER, memory.under_cap(stores.tenants(work)))
        rows = map(bystanders.many_datasets, [stores.small_tenants(work)])
        print_table("Very many datasets, generated", bystanders.TENANTS_HEADER, rows)
    if "audiences" in options.only:
        sets = {
            "Amazon Beauty": stores.beauty(work, options.data),
            "Globo": stores.globo(work, options.data),
            "Gowalla": gowalla(),
            "Generated": stores.crowd(work),
        }
        print_table("Audiences", audiences.HEADER, (row for each in sets.items() for row in audiences.measure(*each)))
    if "starts" in options.only:
        for events in starts.SIZES:
            with stores.scratch_copy(stores.history(work, events)) as copy:
                copies = {f"{events:,}, {name}": settings for name, settings in databases(copy).items()}
                print_table("A server's start, generated", starts.HEADER, starts.starts(copies))
    if "visitors" in options.only:
        with stores.scratch_copy(stores.beauty(work, options.data)) as copy:
            print_table("One-time visitors: Amazon Beauty", visitors.HEADER, visitors.measure(copy, options.visitors))


if __name__ == "__main__":
    main()
