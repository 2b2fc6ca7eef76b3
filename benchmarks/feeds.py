"""A worker replaces a generated catalogue from a feed, while a server answers lists.

The first run fills an empty catalogue from TSV. The second replaces it from RSS, in which one item in a hundred is
gone, one is new, and about three in ten have another sale price or stock. The dataset has a few events and no model.
Memory is each process's peak resident size, sampled after each list.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import numpy as np
import psutil

from benchmarks.importing import empty_database
from benchmarks.papers.report import print_table
from benchmarks.serving.servers import ROOT, Server, whyrec
from store.domain.settings import Settings

HEADER = (
    "Run",
    "File, MB",
    "Stored, s",
    "Served, s",
    "Worker, MiB",
    "Server, MiB",
    "Lists",
    "Median, ms",
    "99%, ms",
    "Slowest, ms",
)
SIZES = "XS", "S", "M", "L", "XL"
USERS = 200
PAUSE_SECONDS = 0.1


def generated_items(count: int, day: int) -> Iterator[dict[str, str]]:
    """Five sizes to a product. Each day one product in a hundred goes, another comes, and a tenth are on sale."""
    first = day * count // 100
    for number in range(first, first + count):
        product, size = divmod(number, len(SIZES))
        yield {
            "id": f"SKU-{number}",
            "title": f"Shirt {product}, {SIZES[size]}",
            "description": f"A shirt of pattern {product % 977}, woven from cotton and cut to a regular fit.",
            "link": f"https://shop.example/products/{product}",
            "image_link": f"https://shop.example/images/{product}.jpg",
            "availability": "in_stock" if (number + day) % 20 else "out_of_stock",
            "price": f"{10 + product % 90}.50 USD",
            "sale_price": "" if (product + day) % 10 else "9.00 USD",
            "brand": f"Brand {product % 300}",
            "item_group_id": f"P-{product}",
            "size": SIZES[size],
        }


def write_text(path: Path, items: Iterator[dict[str, str]]) -> None:
    with path.open("w") as file:
        first = next(items)
        file.writelines("\t".join(row) + "\n" for row in (first, first.values()))
        file.writelines("\t".join(item.values()) + "\n" for item in items)


def write_rss(path: Path, items: Iterator[dict[str, str]]) -> None:
    with path.open("w") as file:
        file.write('<rss version="2.0" xmlns:g="http://base.google.com/ns/1.0"><channel>\n')
        for item in items:
            fields = "".join(f"<g:{name}>{value}</g:{name}>" for name, value in item.items() if value)
            file.write(f"<item>{fields}</item>\n")
        file.write("</channel></rss>\n")


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


@contextmanager
def shop_site(folder: Path) -> Iterator[str]:
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_QuietHandler, directory=str(folder))) as site:
        Thread(target=site.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{site.server_port}"
        finally:
            site.shutdown()


@contextmanager
def worker(settings: Settings) -> Iterator[psutil.Process]:
    given = {"DATA_DIR": str(settings.data_dir), "DATABASE_URL": settings.database, "FEED_NETWORKS": "127.0.0.1"}
    environment = os.environ | {f"WHYREC_{name}": value for name, value in given.items()}
    with psutil.Popen(
        [sys.executable, "-m", "whyrec", "worker"], env=environment, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def measure(server: Server, working: psutil.Process, url: str) -> list[str]:
    """Ask for lists until the feed at this address is stored, and the server has taken it in and is idle."""
    start = time.perf_counter()
    feed = server.call("PUT", f"{ROOT}/feeds/main", {"url": url})
    peaks = np.zeros(2)
    seconds = []
    stored_after = 0.0
    is_busy = True
    while feed["status"] in ("queued", "running") or is_busy:
        asked = time.perf_counter()
        reply = server.call("GET", f"{ROOT}/recommendations?user_id={len(seconds) % USERS}")
        seconds.append(time.perf_counter() - asked)
        if not reply["items"]:
            raise SystemExit("A list was empty.")
        peaks = np.maximum(peaks, [process.memory_info().rss / 2**20 for process in (working, server.process)])
        is_busy = server.process.cpu_percent(PAUSE_SECONDS) > 0
        if feed["status"] in ("queued", "running"):
            feed = server.call("GET", f"{ROOT}/feeds/main")
            stored_after = time.perf_counter() - start
            is_busy = True
    if feed["status"] != "succeeded":
        raise SystemExit(feed["error"])
    milliseconds = 1000 * np.percentile(seconds, [50, 99, 100])
    return [
        f"{figure:,.0f}" for figure in (stored_after, time.perf_counter() - start, *peaks, len(seconds), *milliseconds)
    ]


def runs(count: int, postgres: str | None, folder: Path) -> Iterator[list[str]]:
    with empty_database(postgres) as db, shop_site(folder) as site:
        settings = Settings(data_dir=folder, database_url=db.url.render_as_string(hide_password=False))
        with whyrec(settings, feed_networks="127.0.0.1") as server, worker(settings) as working:
            server.call("PATCH", ROOT, {"schedule": None})
            events = [
                {"user_id": user, "item_id": f"SKU-{user * step % count}"}
                for user in range(USERS)
                for step in range(10)
            ]
            server.call("POST", f"{ROOT}/interactions", events)
            for day, (name, write) in enumerate([("first.tsv", write_text), ("next.xml", write_rss)]):
                write(folder / name, generated_items(count, day))
                size = f"{(folder / name).stat().st_size / 10**6:.0f}"
                yield [name, size, *measure(server, working, f"{site}/{name}")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="a server to use instead of SQLite")
    parser.add_argument("--items", type=int, default=1_000_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            f"A feed of {arguments.items:,} items", HEADER, runs(arguments.items, arguments.postgres, Path(folder))
        )


if __name__ == "__main__":
    main()
