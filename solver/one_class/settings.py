"""Every choice of one fit, and the defaults that follow from the data's size."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from solver.arrays import Sparse
from solver.one_class.losses import Loss

SideName: TypeAlias = Literal["user", "item"]


@dataclass(frozen=True)
class Settings:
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
    user_feature_weight: float = 0.0
    item_feature_weight: float = 0.0
    user_graph_weight: float = 0.0
    item_graph_weight: float = 0.0
    neighbours: int = 0
    cold_user_ridge: float = 10.0
    cold_item_ridge: float = 3.0
    cold_user_blend: float = 1.0
    cold_item_blend: float = 1.0
    cold_item_scale: float = 1.0

    def of(self, side: SideName, name: str) -> float:
        return float(getattr(self, f"{side}_{name}"))

    def but(self, changes: dict[str, Any]) -> "Settings":
        return replace(self, **changes)


NAMES = tuple(field.name for field in fields(Settings))


def default_settings(positives: Sparse, loss: Loss = "logistic") -> Settings:
    users = max(1, np.count_nonzero(np.diff(positives.indptr)))
    items = max(1, np.count_nonzero(np.bincount(positives.indices)))
    entries = max(1, positives.nnz)
    noise = float(np.sqrt(entries / users) + np.sqrt(entries / items))
    strength = 1.0 if loss == "logistic" else 3.0
    return Settings(
        rank=int(min(128, users, items)),
        iterations=10,
        loss=loss,
        unobserved_weight=min(0.25, 4 * entries / int(users) / int(items)) * strength,
        regularization=0.2 * noise * strength * min(1.0, entries / 2000) ** 0.25,
        margin=1.5,
        item_damping=0.2,
        item_exposure=0.2,
        item_shrinkage=0.3,
    )
