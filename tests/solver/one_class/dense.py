"""The one-class model written out over the whole users × items matrix, slowly and in float64."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from solver.models.data import Side, TrainingData
from solver.models.one_class.settings import OneClassSettings
from solver.models.one_class.weighting import Weighting
from solver.numerics.arrays import Sparse
from solver.scoring.query import FeatureRow, Neighbours

LOSSES = {
    "squared": lambda scores, margin: (1 - scores) ** 2,
    "squared-hinge": lambda scores, margin: np.maximum(0, 1 - scores) ** 2,
    "logistic": lambda scores, margin: np.logaddexp(0, margin - scores),
}
SETTINGS = OneClassSettings(
    rank=3,
    iterations=150,
    loss="logistic",
    unobserved_weight=0.1,
    regularization=0.4,
    margin=1.5,
    user_damping=0.1,
    item_damping=0.2,
    user_exposure=0.3,
    item_exposure=0.15,
    user_shrinkage=0.2,
    item_shrinkage=0.5,
    user_feature_weight=0.5,
    item_feature_weight=0.3,
    user_graph_weight=0.6,
    item_graph_weight=0.2,
    user_influence_weight=0.3,
    item_influence_weight=0.1,
)


def example(users=24, items=18, density=0.3, seed=0):
    """Weighted positives with features and a graph on each side. Row 0 of each side has no history."""
    random = np.random.default_rng(seed)
    positives = random.uniform(1, 2, (users, items)) * (random.random((users, items)) < density)
    positives[0] = positives[:, 0] = 0

    def side(rows):
        features = random.random((rows, 5)) * (random.random((rows, 5)) < 0.5) + np.eye(rows, 5)
        features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-9)
        edges = np.triu(random.uniform(0.5, 2, (rows, rows)) * (random.random((rows, rows)) < 5 / rows), 1)
        return Side(Sparse(features, dtype=np.float32), Sparse(edges + edges.T, dtype=np.float32))

    return TrainingData(Sparse(positives, dtype=np.float32), side(users), side(items))


def request(model, data, user):
    """Return the arguments with which the service would solve a stored user."""
    history, friends, features = data.positives[[user]], data.users.graph[[user]], data.users.features[[user]]
    return (
        Neighbours(model.item_factors[history.indices], history.indices, history.data),
        Neighbours(model.user_factors[friends.indices], friends.indices, friends.data),
        FeatureRow(features.indices, features.data),
    )


@dataclass
class Problem:
    data: TrainingData
    settings: OneClassSettings

    def __post_init__(self):
        self.positives = self.data.positives.toarray().astype(np.float64)
        self.weights = {}
        for side, axis in ("user", 1), ("item", 0):
            counts = np.count_nonzero(self.positives, axis=axis)
            self.weights[side] = Weighting.fit(counts, self.settings, side).of_rows(counts).astype(np.float64).T

    def value(self, users, items):
        return self.data_loss(users, items) + self.prior("user", users) + self.prior("item", items)

    def data_loss(self, users, items):
        (user_confidence, p, _), (item_confidence, q, _) = self.weights["user"], self.weights["item"]
        scores = users @ items.T
        liked = self.positives * np.outer(user_confidence, item_confidence)
        liked *= LOSSES[self.settings.loss](scores, self.settings.margin)
        return np.where(self.positives > 0, liked, np.outer(p, q) * scores**2).sum()

    def prior(self, side, factors):
        """The penalty on one side, with the best W for these factors."""
        known, strength = getattr(self.data, f"{side}s"), self.weights[side][2]
        features, graph = known.features.toarray().astype(np.float64), known.graph.toarray().astype(np.float64)
        blocks = {"feature_weight": features * np.abs(features).sum(axis=1, keepdims=True), "influence_weight": graph}
        for name, block in blocks.items():
            lengths = np.linalg.norm(block, axis=1)
            blocks[name] = block * self.settings.of(side, name) ** 0.5 / lengths[lengths > 0].mean()
        columns, ridge = np.hstack(list(blocks.values())), self.settings.regularization
        weighted = columns.T * strength
        mapping = np.linalg.solve(weighted @ columns + ridge * np.eye(len(weighted)), weighted @ factors)
        offsets, penalty = factors - columns @ mapping, ridge * np.square(mapping).sum()
        degrees = graph @ (strength > 0)
        scales = np.sqrt(self.settings.of(side, "graph_weight") * strength / np.where(degrees > 0, degrees, np.inf))
        distances = np.square(factors[:, None] - factors).sum(axis=2)
        return penalty + strength @ np.square(offsets).sum(axis=1) + scales @ (graph * distances) @ scales / 2

    def best_user(self, user, users, items):
        """Minimise over one user's vector by a general method that knows only the objective's values."""

        def value(vector):
            changed = users.astype(np.float64)
            changed[user] = vector
            return self.data_loss(changed, items) + self.prior("user", changed)

        return minimize(value, np.zeros(users.shape[1]), method="BFGS", jac="3-point", tol=1e-9).x
