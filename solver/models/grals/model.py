"""A trained GRALS model. Given the items and the neighbours, a user's row is one small solve:

    (Σ_{j∈Ω_i} h_j h_jᵀ + (λ_w + λ_L D_ii) I) w_i = Σ_{j∈Ω_i} (y_ij − offset_j) h_j + λ_L Σ_f S_if w_f

A user's vector is [w_i, 1] and an item's is [h_j, offset_j], where the offset is the mean plus the item's bias.
"""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from solver.models.fold_in import Causes, RatingScale, SolvedRow
from solver.models.grals.feature_neighbours import FeatureNeighbours
from solver.numerics.arrays import Arrays, Matrix, Vector
from solver.scoring.query import FeatureRow, Neighbours

NUMBERS = ("ridge", "user_graph_weight", "item_graph_weight")
NEIGHBOUR_KEYS = {"similar_users": "user_lookalikes", "similar_items": "item_lookalikes"}
"""The prefix under which snapshots store each of these fields."""


@dataclass(frozen=True)
class GralsModel:
    """A trained graph-regularised rating model, which folds in users and gives vectors to new items."""

    user_factors: Matrix
    item_factors: Matrix
    plain_item: Vector
    """(k,) the vector of an item with no ratings and no neighbours."""
    scale: RatingScale
    ridge: float
    """λ_w, which like the graph weights is for the ratings as they are, not standardised."""
    user_graph_weight: float
    item_graph_weight: float
    similar_users: FeatureNeighbours | None
    similar_items: FeatureNeighbours | None

    @property
    def groups(self) -> None:
        return None

    @property
    def rating_range(self) -> tuple[float, float]:
        return self.scale.lowest, self.scale.highest

    def solve_user(self, history: Neighbours, friends: Neighbours, features: FeatureRow) -> SolvedRow | None:
        items = history.factors.astype(np.float64)
        own = items[:, :-1]
        free = items.shape[1] - 1
        edges = self.user_graph_weight * friends.values.astype(np.float64)
        from_similar = np.zeros(1 + free)
        if self.similar_users:
            from_similar = self.user_graph_weight * self.similar_users.lookup(features)
        degree = edges.sum() + from_similar[0]
        if not len(items) and not degree:
            return None
        # The features find the similar users together, so each is credited by its share of the row's squared length.
        shares = np.square(features.values, dtype=np.float64)
        causes = Causes(
            history=(self.scale.fill(history.values) - items[:, -1])[:, None] * own,
            neighbours=edges[:, None] * friends.factors[:, :-1],
            features=np.outer(shares / (shares.sum() or 1), from_similar[1:]),
            baseline=np.zeros(free),
        )
        system = own.T @ own + (self.ridge + degree) * np.eye(free)
        return SolvedRow.solve(system, causes, np.append(np.zeros(free), 1), np.zeros((len(shares), free + 1)))

    def place_item(self, neighbours: Neighbours, features: FeatureRow) -> Vector:
        edges = neighbours.values.astype(np.float64)
        sums = np.append(edges.sum(), edges @ (neighbours.factors - self.plain_item))
        if self.similar_items:
            sums += self.similar_items.lookup(features)
        return self.plain_item + self.item_graph_weight * sums[1:] / (self.ridge + self.item_graph_weight * sums[0])

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays = {"user_factors": self.user_factors, "item_factors": self.item_factors, "plain_item": self.plain_item}
        for name, prefix in NEIGHBOUR_KEYS.items():
            if similar := getattr(self, name):
                arrays |= similar.pack(prefix)
        return arrays, {"scale": asdict(self.scale)} | {name: getattr(self, name) for name in NUMBERS}

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        return cls(
            arrays["user_factors"],
            arrays["item_factors"],
            arrays["plain_item"],
            RatingScale(**values["scale"]),
            similar_users=FeatureNeighbours.unpack(arrays, NEIGHBOUR_KEYS["similar_users"]),
            similar_items=FeatureNeighbours.unpack(arrays, NEIGHBOUR_KEYS["similar_items"]),
            **{name: values[name] for name in NUMBERS},
        )
