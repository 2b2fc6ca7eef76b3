"""What an audience costs, and its share of the true best users, who are found by scoring everyone."""

import random
import time
from collections.abc import Iterator
from contextlib import closing
from statistics import mean, median

import numpy as np

from benchmarks.serving import stores
from service.models.model_cache import ModelCache
from service.recommender.audiences import audience, exact_scores
from service.recommender.context import ServingContext
from store.domain.settings import Settings
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import get_dataset
from store.sql.schema import open_database

HEADER = "Data", "Users", "k", "Seconds", "CPU, s", "Scoring everyone, CPU s", "Of the true best, mean", "Least"
SIZES = 100, 1_000


def measure(name: str, settings: Settings, items: int = 10) -> Iterator[list[object]]:
    """Half of the items are drawn as often as people had them, and half evenly."""
    user_ids = stores.user_ids(settings)
    had = [row[0] for row in stores.select(settings, "SELECT item_id FROM interactions")]
    draw = random.Random(0)
    item_ids = draw.sample(had, items // 2) + draw.sample(sorted(set(had)), items // 2)
    with closing(open_database(settings)) as db, closing(ModelCache(SnapshotStore(db, settings), 2**32)) as models:
        dataset = get_dataset(db, stores.DATASET)
        context = ServingContext.of(models.of(dataset), dataset)
        began = time.process_time()
        truth = exact_scores(context, user_ids, np.array(list(map(context.product_index, item_ids))))
        of_everyone = f"{time.process_time() - began:.1f}"
        for k in SIZES:
            seconds, cpu_seconds, shares = zip(
                *(_one(context, item_id, k, scores) for item_id, scores in zip(item_ids, truth.T, strict=True)),
                strict=True,
            )
            times = f"{median(seconds):.1f}", f"{median(cpu_seconds):.1f}", of_everyone
            yield [name, f"{len(user_ids):,}", f"{k:,}", *times, f"{mean(shares):.1%}", f"{min(shares):.1%}"]


def _one(context: ServingContext, item_id: str, k: int, truth: np.ndarray) -> tuple[float, float, float]:
    began, cpu_began = time.monotonic(), time.process_time()
    users = audience(context, item_id, k)["users"]
    taken = time.monotonic() - began, time.process_time() - cpu_began
    bar = np.sort(truth[~np.isnan(truth)])[-k]
    return *taken, sum(user["score"] >= bar - 1e-9 for user in users) / k
