"""The resolved settings of one fit, their defaults for a size of data, and the side information that they weigh."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from solver.models.data import Side, TrainingData
from solver.models.one_class.params import LossName
from solver.numerics.arrays import Indices, Sparse
from solver.numerics.graphs import nearest_neighbour_graph

SideName: TypeAlias = Literal["user", "item"]

DEFAULT_RANK = 128


@dataclass(frozen=True)
class OneClassSettings:
    """Every hyperparameter of one fit, named as in `OneClassParams`. The defaults give plain weighted ALS."""

    rank: int
    iterations: int
    loss: LossName
    unobserved_weight: float
    regularization: float
    margin: float = 1.0
    seed: int = 0
    user_damping: float = 0.0
    item_damping: float = 0.0
    user_exposure: float = 0.0
    item_exposure: float = 0.0
    user_shrinkage: float = 0.0
    item_shrinkage: float = 0.0
    history_weight: float = 1.0
    history_popularity: float = 0.0
    user_feature_weight: float = 0.0
    item_feature_weight: float = 0.0
    user_graph_weight: float = 0.0
    item_graph_weight: float = 0.0
    user_influence_weight: float = 0.0
    item_influence_weight: float = 0.0
    cold_user_ridge: float = 10.0
    cold_item_ridge: float = 3.0
    cold_user_blend: float = 1.0
    cold_item_blend: float = 1.0
    cold_item_scale: float = 1.0

    def of(self, side: SideName, name: str) -> float:
        """Return one side's value of a setting: `of("user", "damping")` is `user_damping`."""
        return float(getattr(self, f"{side}_{name}"))

    def updated(self, changes: dict[str, Any]) -> "OneClassSettings":
        """Return a copy with these fields changed."""
        return replace(self, **changes)


SETTING_NAMES = tuple(field.name for field in fields(OneClassSettings))


SIDE_WEIGHTS = {
    "item_feature_weight": 0.3,
    "user_feature_weight": 0.02,
    "user_influence_weight": 0.15,
    "item_influence_weight": 0.15,
    "user_graph_weight": 0.25,
    "item_graph_weight": 0.25,
}
"""Each source of side information, with its untuned weight."""


def default_settings(positives: Sparse, loss: LossName = "logistic") -> OneClassSettings:
    """Return the defaults for a model without side information."""
    return defaults_for_counts(np.diff(positives.indptr), column_counts(positives), loss)


def defaults_for_counts(user_counts: Indices, item_counts: Indices, loss: LossName) -> OneClassSettings:
    """As `default_settings`, from the positives of each user and of each item."""
    users = int(np.count_nonzero(user_counts))
    items = int(np.count_nonzero(item_counts))
    density = int(item_counts.sum()) / users / items
    count = (typical_count(user_counts) * typical_count(item_counts)) ** 0.5
    # The first term keeps noise out of the factors. The second lets the signal through where the data is tiny.
    regularization = min(4 * (count * density) ** 0.3, 0.15 * count)
    # A squared loss is steeper than the logistic one, and needs more to hold it back.
    steepness = 1.0 if loss == "logistic" else 2.5
    return OneClassSettings(
        rank=min(DEFAULT_RANK, users, items),
        iterations=8,
        loss=loss,
        unobserved_weight=rounded(steepness * min(0.2, 4 * density)),
        regularization=rounded(steepness * regularization),
        margin=2.0,
        user_damping=0.1,
        item_damping=0.2,
        item_exposure=0.15,
        user_shrinkage=0.2,
        item_shrinkage=0.5,
        history_weight=2.0,
        history_popularity=0.1,
    )


def scaled_to_share(settings: OneClassSettings, share: float) -> OneClassSettings:
    """Return the equivalent settings for training on a `share` of the positives, scaled as the defaults are."""
    return replace(
        settings,
        unobserved_weight=settings.unobserved_weight * share,
        regularization=settings.regularization * share**0.6,
    )


def available_side_weights(data: TrainingData) -> list[str]:
    """Return the names in `SIDE_WEIGHTS` for which the data has features or edges."""
    present = set()
    for side, info in ("user", data.users), ("item", data.items):
        if info.features.nnz:
            present.add(f"{side}_feature_weight")
        if info.graph.nnz:
            present.add(f"{side}_influence_weight")
        if training_graph(info).nnz:
            present.add(f"{side}_graph_weight")
    return [name for name in SIDE_WEIGHTS if name in present]


def typical_count(counts: Indices) -> float:
    """Return the size of the row that a typical positive is in: the geometric mean, over positives, of the counts."""
    warm = counts[counts > 0]
    return float(np.exp(np.average(np.log(warm), weights=warm)))


def column_counts(matrix: Sparse) -> Indices:
    counts = np.zeros(matrix.shape[1], np.int64)
    # In pieces, because `bincount` first copies its input to 64 bits.
    for start in range(0, matrix.nnz, 2**22):
        counts += np.bincount(matrix.indices[start : start + 2**22], minlength=len(counts))
    return counts


def rounded(value: float) -> float:
    """Round to three significant digits."""
    return float(f"{value:.3g}")


@dataclass(frozen=True)
class _LinkedSide(Side):
    """A side without edges, with a nearest-neighbour graph of its features. Only training sees that graph."""

    nearest: Sparse = field(kw_only=True)


def with_neighbours(info: Side, neighbours: int) -> Side:
    """Give a side that has features but no edges a nearest-neighbour graph, which all later fits share."""
    if not neighbours or info.graph.nnz or not info.features.nnz:
        return info
    return _LinkedSide(info.features, info.graph, nearest=nearest_neighbour_graph(info.features, neighbours))


def training_graph(info: Side) -> Sparse:
    """Return the graph that regularises a side: its nearest neighbours if it has them, else its edges."""
    return info.nearest if isinstance(info, _LinkedSide) else info.graph
