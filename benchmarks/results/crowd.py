"""A generated month of one placement's lists and of the events that they led to, stored by whyrec's own writers."""

import gc
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import pyarrow as pa

from benchmarks.serving.stores import DATASET
from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind
from store.domain.placements import Placement, PlacementDefinition, Variant
from store.domain.settings import Settings
from store.impressions.lists import MICROS_PER_DAY, Impression
from store.impressions.placements import put_placement
from store.sql.datasets import get_dataset
from store.sql.schema import open_database
from store.training.jobs import JobRequest
from store.writing.bulk import write_batches
from store.writing.impressions import Buffered, write_impressions
from worker.foreground import train_here

PLACEMENT = "home"
DAYS = 30
LISTS_PER_USER = 10
ITEMS = 5_000
CLICK_RATE = 0.05
"""Of the lists."""
PURCHASE_RATE = 0.2
"""Of the clicks."""
HALVES = PlacementDefinition(variants=[Variant(name="control", share=0.5), Variant(name="whyrec", share=0.5)])
_HOUR = MICROS_PER_DAY // 24


def user_id(number: int) -> str:
    return f"user-{number}"


def store_crowd(settings: Settings, lists: int) -> None:
    """Store the lists and their events, and train a small model, whose requests are cheap beside their logging."""
    rng = np.random.default_rng(0)
    start = time.time_ns() // 1000 - DAYS * MICROS_PER_DAY
    with closing(open_database(settings)) as db:
        placement = put_placement(db, DATASET, PLACEMENT, HALVES)
        dataset = get_dataset(db, DATASET)
        with db.write() as connection:
            connection.exec_driver_sql(f"UPDATE experiments SET started_at = {start / 1e6}")
            # The pool keeps this connection, so the writers below get its cache.
            connection.exec_driver_sql(f"PRAGMA cache_size = -{2**20}")
        events = []
        gc.set_threshold(10**6)
        for moments in np.array_split(start + np.arange(lists) * (DAYS * MICROS_PER_DAY // lists), DAYS):
            shown = _lists(rng, placement, moments, lists // LISTS_PER_USER)
            write_impressions(db, [Buffered(dataset, impression) for impression in shown])
            events.append(pa.RecordBatch.from_pylist(list(_events(rng, shown)), SCHEMAS[Kind.INTERACTIONS]))
        write_batches(db, DATASET, Kind.INTERACTIONS, events)
    params = {"rank": 32, "iterations": 2, "measure": False, "use_time": False, "use_text": False}
    train_here(settings, DATASET, JobRequest("one-class", params, False), lambda *_: None)


def _lists(rng: np.random.Generator, placement: Placement, moments: np.ndarray, users: int) -> list[Impression]:
    item_ids = [f"item-{number}" for number in range(ITEMS + 10)]
    user_ids = map(user_id, rng.integers(users, size=len(moments)).tolist())
    firsts = rng.integers(ITEMS, size=len(moments)).tolist()
    return [
        Impression(moment, 0, placement.experiment, placement.assign(user).position, user, item_ids[first : first + 10])
        for moment, user, first in zip(moments.tolist(), user_ids, firsts, strict=True)
    ]


def _events(rng: np.random.Generator, lists: list[Impression]) -> Iterator[dict[str, object]]:
    for shown, draw in zip(lists, rng.random(len(lists)).tolist(), strict=True):
        pair = {"user_id": shown.user_id, "item_id": shown.item_ids[0]}
        if draw < CLICK_RATE:
            yield pair | {"type": "click", "timestamp": shown.shown_at, "recommendation_id": shown.recommendation_id}
        if draw < CLICK_RATE * PURCHASE_RATE:
            yield pair | {"type": "purchase", "timestamp": shown.shown_at + _HOUR, "revenue": 20.0}
