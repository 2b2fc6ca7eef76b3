"""Data folders with trained models. Each is made once, and a later run in the same work folder finds it."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from sqlalchemy import insert, text

from benchmarks.folders import find
from benchmarks.generated import generate, write_interactions
from benchmarks.importing import empty_database
from ingest.imports import import_file
from ingest.options import ReadOptions
from store.domain.kinds import Kind
from store.domain.settings import Settings
from store.sql import tables
from store.sql.copying import copy_database
from store.sql.datasets import get_dataset
from store.sql.schema import open_database
from store.training.jobs import JobRequest
from store.training.versions import activate_version
from worker.foreground import train_here

DATASET = "default"
SHELVES = 1_000
"""Every item gets a random `shelf` below this, for filters to work on. No model learns from it."""
BRANDS = 100
"""And a `brand`, of which the first has a seventh of the items and the later ones fewer and fewer."""
TENANTS = 16
SMALL_TENANTS = 2_000
COPIES = 11
_COPIED = tables.users, tables.items, tables.interactions, tables.models, tables.snapshot_chunks


def gowalla(work: Path, data: Path, rank: int) -> Settings:
    def fill(settings: Settings) -> None:
        _import(settings, DATASET, find(data / "gowalla", "interactions"), Kind.INTERACTIONS)
        _shelve(settings, DATASET, [row[0] for row in select(settings, "SELECT item_id FROM items ORDER BY 1")])
        _train(settings, DATASET, rank=rank, iterations=5)
        _add_spare_version(settings, rank)

    return _kept(work / f"gowalla-{rank}", fill)


def retail(work: Path, data: Path, *, timed: bool) -> Settings:
    """About 3,600 items at rank 128: taste alone, as implicit has it, or every signal with learned weights."""

    def fill(settings: Settings) -> None:
        folder = data / "timed" / "retail"
        _import(settings, DATASET, find(folder, "interactions"), Kind.INTERACTIONS)
        if timed:
            _import(settings, DATASET, find(folder, "items"), Kind.ITEMS)
        _shelve(settings, DATASET, [row[0] for row in select(settings, "SELECT item_id FROM items ORDER BY 1")])
        _train(settings, DATASET, rank=128, use_time=timed, measure=timed)
        if timed:
            _add_spare_version(settings, 128)

    return _kept(work / ("retail-timed" if timed else "retail"), fill)


def beauty(work: Path, data: Path) -> Settings:
    """About 12,000 items at rank 128, with every signal."""

    def fill(settings: Settings) -> None:
        for kind in Kind.INTERACTIONS, Kind.ITEMS:
            _import(settings, DATASET, find(data / "timed" / "beauty", kind.value), kind)
        _shelve(settings, DATASET, [row[0] for row in select(settings, "SELECT item_id FROM items ORDER BY 1")])
        _train(settings, DATASET, rank=128, measure=True)

    return _kept(work / "beauty", fill)


def globo(work: Path, data: Path) -> Settings:
    """Visits to a news site, at rank 128 with every signal."""

    def fill(settings: Settings) -> None:
        _import(settings, DATASET, find(data / "timed" / "globo", "interactions"), Kind.INTERACTIONS)
        _train(settings, DATASET, rank=128, measure=True)

    return _kept(work / "globo", fill)


def million_items(work: Path) -> Settings:
    return _kept(work / "million", lambda settings: _generated(settings, DATASET, 4 * 10**6, 10**6, 128, 4))


def generated_items(work: Path, items: int) -> Settings:
    return _kept(work / f"items-{items}", lambda settings: _generated(settings, DATASET, 10 * items, items, 128, 4))


def crowd(work: Path) -> Settings:
    """100,000 users with ten events each, at rank 128."""
    return _kept(work / "crowd", lambda settings: _generated(settings, DATASET, 10**6, 20_000, 128, 4, users=100_000))


def history(work: Path, events: int) -> Settings:
    """A year of timed events on 20,000 items, a tenth of them purchases. The model is that of the first 100,000."""

    def fill(settings: Settings) -> None:
        users, items = generate(events, items=20_000).nonzero()
        random = np.random.default_rng(0)
        times = 1_700_000_000 + random.integers(365 * 86_400, size=events)
        types = pa.array(["view", "purchase"]).take((random.random(events) < 0.1).astype(np.int8))
        table = pa.table({"user_id": users, "item_id": items, "type": types, "timestamp": times})
        _shelve(settings, DATASET, list(map(str, range(20_000))))
        for part in table[:100_000], table[100_000:]:
            with tempfile.NamedTemporaryFile(suffix=".csv") as file:
                pyarrow.csv.write_csv(part, file.name)
                _import(settings, DATASET, Path(file.name), Kind.INTERACTIONS)
            if not select(settings, "SELECT 1 FROM models"):
                _train(settings, DATASET, rank=32, iterations=2, use_time=True)

    return _kept(work / f"history-{events}", fill)


def described_items(work: Path, catalogue: pd.DataFrame) -> Settings:
    """As `generated_items`, with titles and features for the items, whose ids count from 0."""

    def fill(settings: Settings) -> None:
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            catalogue.to_csv(file.name, index=False)
            _import(settings, DATASET, Path(file.name), Kind.ITEMS)
        _generated(settings, DATASET, 10 * len(catalogue), len(catalogue), 128, 4)

    return _kept(work / f"described-{len(catalogue)}", fill)


def tenants(work: Path) -> Settings:
    def fill(settings: Settings) -> None:
        for number in range(TENANTS):
            _generated(settings, f"tenant-{number}", 60_000, 20_000, 256, 1, seed=number)

    return _kept(work / "tenants", fill)


def small_tenants(work: Path) -> Settings:
    """One small trained dataset, copied under many names."""

    def fill(settings: Settings) -> None:
        _generated(settings, DATASET, 2_000, 200, 16, 2)
        with closing(open_database(settings)) as db, db.write(slow=True) as connection:
            original = connection.execute(tables.datasets.select()).mappings().one()
            rows = {table: connection.execute(table.select()).mappings().all() for table in _COPIED}
            for number in range(2, SMALL_TENANTS + 1):
                own = {"id": number, "name": f"tenant-{number}", "uid": f"{number:016x}"}
                connection.execute(insert(tables.datasets), {**original, **own})
                for table, records in rows.items():
                    connection.execute(insert(table), [{**record, "dataset_id": number} for record in records])

    return _kept(work / "small-tenants", fill)


def grown(work: Path, original: Settings) -> Settings:
    """The same, with every user's events repeated under more ids, which fall between the real ones in the index."""

    def fill(settings: Settings) -> None:
        shutil.copy(original.data_dir / "whyrec.db", settings.data_dir)
        copies = " UNION ALL ".join(f"SELECT '-{number}' AS suffix" for number in range(COPIES))
        with closing(open_database(settings)) as db, db.write(slow=True) as connection:
            for table, rest in ("users", "features"), ("interactions", "item_id, type, timestamp"):
                others = f"dataset_id, revision, {rest}"
                rows = f"SELECT user_id || suffix, {others} FROM {table}, ({copies}) ORDER BY 1"
                connection.execute(text(f"INSERT INTO {table} (user_id, {others}) {rows}"))

    return _kept(work / f"{original.data_dir.name}-grown", fill)


@contextmanager
def scratch_copy(original: Settings) -> Iterator[Settings]:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(original.data_dir / "whyrec.db", folder)
        yield _settings(Path(folder))


@contextmanager
def on_postgres(original: Settings, server: str) -> Iterator[Settings]:
    with empty_database(server) as db:
        url = db.url.render_as_string(hide_password=False)
        copy_database(original, url, lambda *_: None)
        yield _settings(original.data_dir, url)


def select(settings: Settings, query: str) -> list[Any]:
    with closing(open_database(settings)) as db:
        return db.lookup(query, {})


def user_ids(settings: Settings) -> list[str]:
    return [row[0] for row in select(settings, "SELECT DISTINCT user_id FROM users ORDER BY 1")]


def _settings(folder: Path, url: str | None = None) -> Settings:
    return Settings(data_dir=folder, database_url=url, redis_url=None, dask_scheduler=None)


def _kept(folder: Path, fill: Callable[[Settings], None]) -> Settings:
    if not folder.exists():
        partial = folder.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        fill(_settings(partial))
        partial.rename(folder)
    return _settings(folder)


def _generated(
    settings: Settings,
    dataset: str,
    interactions: int,
    items: int,
    rank: int,
    iterations: int,
    seed: int = 0,
    users: int | None = None,
) -> None:
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        write_interactions(generate(interactions, seed, items, users), Path(file.name))
        _import(settings, dataset, Path(file.name), Kind.INTERACTIONS)
    _shelve(settings, dataset, list(map(str, range(items))))
    _train(settings, dataset, rank=rank, iterations=iterations)


def _add_spare_version(settings: Settings, rank: int) -> None:
    """Train version 2, which is there to be swapped in, and leave version 1 active."""
    _train(settings, DATASET, rank=rank, iterations=1, seed=1)
    with closing(open_database(settings)) as db:
        activate_version(db, get_dataset(db, DATASET), 1)


def _shelve(settings: Settings, dataset: str, item_ids: list[str]) -> None:
    random = np.random.default_rng(0)
    shelves = random.integers(SHELVES, size=len(item_ids))
    brands = np.floor((BRANDS + 1) ** random.random(len(item_ids))).astype(int)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pyarrow.csv.write_csv(pa.table({"item_id": item_ids, "shelf": shelves, "brand": brands}), file.name)
        _import(settings, dataset, Path(file.name), Kind.ITEMS)


def _import(settings: Settings, dataset: str, path: Path | None, kind: Kind) -> None:
    if path is None:
        raise SystemExit("--data must hold the import folders gowalla, timed/retail and timed/beauty.")
    with closing(open_database(settings)) as db:
        import_file(db, dataset, path, ReadOptions(kind))


def _train(settings: Settings, dataset: str, **params: int) -> None:
    request = JobRequest("one-class", {"measure": False, "use_features": False, "neighbours": 0, **params}, False)
    train_here(settings, dataset, request, lambda *_: None)
