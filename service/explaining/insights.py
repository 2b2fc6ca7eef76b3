"""What a whole model says: its components' sizes, its groups' affinities, and the spread of its biases."""

from typing import Any

import numpy as np

from service.explaining.groups import item_group_names, user_group_names
from service.inventory.catalogue import Catalogue
from service.inventory.shelf import Shelf
from service.inventory.stock import load_stock
from solver.arrays import Matrix, Vector
from solver.components.split import NAMES
from solver.registry import COMPLETION
from solver.topk import exact_scores
from store.errors import ConflictError
from store.snapshots.format import Rows, Snapshot
from store.sql.datasets import Dataset
from store.training.versions import get_version

BINS = 30
EXTREMES = 10


def open_version(shelf: Shelf, dataset: Dataset, number: int) -> Catalogue:
    if get_version(shelf.library.db, dataset, number).model == COMPLETION:
        raise ConflictError(f"Version {number} is a {COMPLETION}, which has no components.")
    stock = shelf.stock(dataset) if number == dataset.active_model else None
    if not (stock and stock.version and stock.version.version == number):
        stock = load_stock(shelf.library, dataset, number)
    return stock.catalogue(shelf.library.db, dataset)


def component_norms(catalogue: Catalogue) -> dict[str, Any]:
    snapshot = _snapshot(catalogue)
    pairs = len(snapshot.users.counts) * len(snapshot.items.counts)
    sizes = zip(NAMES, snapshot.component_norms, snapshot.component_shares().values(), strict=True)
    return {"components": {name: {"norm": rms * pairs**0.5, "rms": rms, "share": share} for name, rms, share in sizes}}


def affinities(catalogue: Catalogue) -> dict[str, Any]:
    users, items = _snapshot(catalogue).users.groups, _snapshot(catalogue).items.groups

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
    users, items, model = snapshot.users, snapshot.items, snapshot.model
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
    low, high = float(values.min()), float(values.max())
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
