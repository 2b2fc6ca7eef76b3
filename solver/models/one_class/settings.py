"""Every choice of one fit, and the defaults that follow from the data's size."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from solver.models.data import TrainingData
from solver.models.one_class.losses import Loss
from solver.models.one_class.neighbours import training_graph
from solver.numerics.arrays import Indices, Sparse

SideName: TypeAlias = Literal["user", "item"]

DEFAULT_RANK = 128


@dataclass(frozen=True)
class OneClassSettings:
    """The fields mean what those of `OneClassParams` do. Left alone, they give plain weighted ALS."""

    rank: int
    iterations: int
    loss: Loss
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
        return float(getattr(self, f"{side}_{name}"))

    def updated(self, changes: dict[str, Any]) -> "OneClassSettings":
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


def default_settings(positives: Sparse, loss: Loss = "logistic") -> OneClassSettings:
    """Return the defaults for a model without side information."""
    user_counts = np.diff(positives.indptr)
    item_counts = column_counts(positives)
    users = int(np.count_nonzero(user_counts))
    items = int(np.count_nonzero(item_counts))
    density = positives.nnz / users / items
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
    """Return the settings that do the same to a `share` of the positives. They follow it as the defaults do."""
    return replace(
        settings,
        unobserved_weight=settings.unobserved_weight * share,
        regularization=settings.regularization * share**0.6,
    )


def available_side_weights(data: TrainingData) -> list[str]:
    """Name the weights in `SIDE_WEIGHTS` that have something to weigh."""
    present = set()
    for side, known in ("user", data.users), ("item", data.items):
        if known.features.nnz:
            present.add(f"{side}_feature_weight")
        if known.graph.nnz:
            present.add(f"{side}_influence_weight")
        if training_graph(known).nnz:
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
    return float(f"{value:.3g}")
