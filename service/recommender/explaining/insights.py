"""What a whole model says: its components' sizes, its groups' affinities, and the spread of its biases."""

from typing import Any

import numpy as np

from service.loaded.catalogue import Catalogue
from service.loaded.loaded_model import load_model
from service.loaded.model_cache import ModelCache
from service.recommender.explaining.groups import item_group_names, user_group_names
from solver.components.decomposition import NAMES
from solver.models.registry import COMPLETION
from solver.numerics.arrays import Matrix, Vector
from solver.scoring.topk import exact_scores
from store.domain.errors import ConflictError
from store.snapshots.format import Rows, Snapshot
from store.sql.datasets import Dataset
from store.training.versions import get_version

BINS = 30
EXTREMES = 10


def open_version(models: ModelCache, dataset: Dataset, number: int) -> Catalogue:
    if get_version(models.snapshots.db, dataset, number).model == COMPLETION:
        raise ConflictError(f"Version {number} is a {COMPLETION}, which has no components.")
    loaded = models.loaded(dataset) if number == dataset.active_model else None
    if not (loaded and loaded.version and loaded.version.version == number):
        loaded = load_model(models.snapshots, dataset, number)
    return loaded.catalogue(models.snapshots.db, dataset)


def component_norms(catalogue: Catalogue) -> dict[str, Any]:
    snapshot = _snapshot(catalogue)
    pairs = len(snapshot.users.counts) * len(snapshot.items.counts)
    sizes = zip(NAMES, snapshot.component_norms, snapshot.component_shares().values(), strict=True)
    return {"components": {name: {"norm": rms * pairs**0.5, "rms": rms, "share": share} for name, rms, share in sizes}}


def affinities(catalogue: Catalogue) -> dict[str, Any]:
    users = _snapshot(catalogue).users.groups
    items = _snapshot(catalogue).items.groups

    def described(names: list[str], sizes: Any) -> list[dict[str, Any]]:
        return [{"label": name, "size": size} for name, size in zip(names, sizes.tolist(), strict=True)]

    return {
        "user_groups": described(user_group_names(catalogue, users), np.bincount(users.members)),
        "item_groups": described(item_group_names(catalogue, items), np.bincount(items.members)),
        "affinities": (users.split.offsets @ items.split.offsets.T).tolist(),
    }


def biases(catalogue: Catalogue) -> dict[str, Any]:
    """A bias is a row's mean score less the overall mean: its group's component and its own together."""
    snapshot = _snapshot(catalogue)
    users = snapshot.users
    items = snapshot.items
    model = snapshot.model
    of_items = _biases(model.item_factors, items, users)
    listed = np.flatnonzero(catalogue.listed[: len(of_items)])
    falling = listed[np.argsort(-of_items[listed], kind="stable")].tolist()
    highest, lowest = (
        [
            {"item_id": catalogue.ids[slot], "title": catalogue.titles[slot], "bias": float(of_items[slot])}
            for slot in end
        ]
        for end in (falling[:EXTREMES], falling[::-1][:EXTREMES])
    )
    return {
        "mean_score": float(users.groups.split.mean @ items.groups.split.mean),
        "users": _distribution(_biases(model.user_factors, users, items)),
        "items": _distribution(of_items),
        "highest_items": highest,
        "lowest_items": lowest,
    }


def _snapshot(catalogue: Catalogue) -> Snapshot:
    assert catalogue.snapshot
    return catalogue.snapshot


def _biases(factors: Matrix, own: Rows, other: Rows) -> Vector:
    mean = other.groups.split.mean
    return exact_scores(factors, np.arange(len(factors)), mean) - own.groups.split.mean @ mean


def _distribution(values: Vector) -> dict[str, Any]:
    low = float(values.min())
    high = float(values.max())
    counts, edges = np.histogram(values, BINS, (low, max(high, low + 1e-6 * (1 + abs(low)))))
    quantiles = dict(
        zip(("min", "p5", "median", "p95", "max"), np.percentile(values, [0, 5, 50, 95, 100]).tolist(), strict=True)
    )
    return {
        "count": len(values),
        "std": float(values.std()),
        **quantiles,
        "edges": edges.tolist(),
        "counts": counts.tolist(),
    }
