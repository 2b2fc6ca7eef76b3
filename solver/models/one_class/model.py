"""The trained one-class model, as it is served. It imports no training code."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from solver.models.factor_model import Evidence
from solver.models.one_class.kernels.exact import solve_row, split_scores
from solver.models.one_class.params import LOSS_CODES, LossName
from solver.models.one_class.weighting import Weighting
from solver.numerics.arrays import Arrays, Indices, Mask, Matrix, Vector
from solver.scoring.query import FeatureRow, Neighbours

_ARRAYS: tuple[str, ...] = "user_factors", "item_factors", "user_counts", "item_counts"
_ARRAYS += "spectrum", "user_mapping", "influences", "edge_scales"
_COLD_START_MAPS = "cold_users", "cold_items"
_NO_START = np.zeros(0)


@dataclass(frozen=True)
class PriorCauses:
    """The prior's part of a user's vector, by cause: a vector for each friend and feature, and a baseline."""

    friends: Matrix
    features: Matrix
    feature_weights: Vector
    baseline: Vector

    def total(self) -> Vector:
        total = self.baseline
        if len(self.friends):
            total = total + self.friends.sum(axis=0)
        if len(self.features):
            total = total + self.feature_weights @ self.features
        return total

    def evidence(self, adjoints: Matrix, history: Matrix) -> Evidence:
        """Split `adjoints @ total()`, for (t, k) adjoints in float64."""
        friends = adjoints @ self.friends.T
        return Evidence(history, friends, adjoints @ self.features.T * self.feature_weights, adjoints @ self.baseline)


@dataclass(frozen=True)
class ColdUser:
    """A folded-in user with no history, whose vector is the sum of the prior's causes."""

    vector: Vector
    causes: PriorCauses
    history_length: int

    def evidence(self, item_factors: Matrix) -> Evidence:
        adjoints = np.asarray(item_factors, np.float64)
        return self.causes.evidence(adjoints, np.zeros((len(adjoints), self.history_length)))


@dataclass(frozen=True)
class WarmUser:
    """A folded-in user with a history.

    The vector solves (diag(diagonal) + Hᵀdiag(curvatures)H) vector = Hᵀtargets + prior_rhs, where H is `history`.
    """

    vector: Vector
    curvatures: Vector
    targets: Vector
    history: Matrix
    diagonal: Vector
    prior_rhs: Vector
    causes: PriorCauses

    def evidence(self, item_factors: Matrix) -> Evidence:
        items = np.ascontiguousarray(item_factors, np.float64)
        if items.shape[1:] != self.vector.shape:
            raise ValueError(f"Expected item factors of rank {len(self.vector)}, not of shape {items.shape}.")
        row = self.history, self.diagonal, self.prior_rhs, self.vector, self.curvatures, self.targets
        return self.causes.evidence(*split_scores(*row, items))


@dataclass(frozen=True)
class ColdStartMap:
    """The vector of a row with no history: scale · (Σ_f S_f b_f + blend (mean + Wᵀx)) / (Σ_f S_f + blend).

    Only neighbours that have a history count, with edge weights S in units of `edge_unit`. x is the row of features
    times its 1-norm.
    """

    mapping: Matrix
    """(d, k) W; it has no rows if features are not in use."""
    mean: Vector
    blend: float
    scale: float
    edge_unit: float
    """The median weight of an edge; zero if the graph is not in use."""

    def causes(self, neighbours: Neighbours, counts: Indices, features: FeatureRow) -> PriorCauses | None:
        """Return the parts of one row's vector, or None if it has no usable edge or feature."""
        edges = np.zeros(len(neighbours.rows))
        if self.edge_unit:
            edges += neighbours.values * _has_history(neighbours, counts) / self.edge_unit
        vectors, values = _feature_vectors(self.mapping, features, len(self.mean))
        if not edges.any() and not values.any():
            return None
        share = self.scale / (edges.sum() + self.blend)
        own = share * self.blend
        return PriorCauses(
            share * edges[:, None] * _factors(neighbours, len(self.mean)), vectors, own * values, own * self.mean
        )


@dataclass(frozen=True)
class OneClassModel:
    """A trained one-class factorisation, which folds in users and gives vectors to new items."""

    user_factors: Matrix
    item_factors: Matrix
    user_counts: Indices
    item_counts: Indices
    """The positives that each row was trained on."""
    spectrum: Vector
    """(k,) in float64: Hᵀdiag(q)H, which is diagonal."""
    user_mapping: Matrix
    """(d, k) from features to a user's prior; it has no rows if features are not in use."""
    influences: Matrix
    """(m, k) what each user adds to the prior of a friend; it has no rows if that is not in use."""
    edge_scales: Vector
    """(m,) g_f of each user as a friend."""
    graph_weight: float
    loss: LossName
    margin: float
    user_weighting: Weighting
    item_weighting: Weighting
    cold_users: ColdStartMap
    cold_items: ColdStartMap

    @property
    def groups(self) -> None:
        return None

    @property
    def rating_range(self) -> None:
        return None

    def solve_user(
        self, history: Neighbours, friends: Neighbours, features: FeatureRow, start: Vector = _NO_START
    ) -> WarmUser | ColdUser | None:
        """Solve one user's row. A `start` near the solution saves steps."""
        rank = len(self.spectrum)
        items = _factors(history, rank)
        counts = np.where(history.rows >= 0, self.item_counts[history.rows], 0)
        # An item of which nothing is known says nothing about the user.
        informative = len(items) if counts.all() else np.count_nonzero(items.any(axis=1))
        if not informative:
            cold = self.cold_users.causes(friends, self.user_counts, features)
            return None if cold is None else ColdUser(cold.total(), cold, len(items))

        confidence, exposure, regularization = self.user_weighting.of_row(int(informative))
        item_confidence, item_exposure, _ = self.item_weighting.of_row(np.maximum(counts, 1.0))
        positive = confidence * item_confidence * history.values
        negative = exposure * item_exposure * (counts > 0)
        from_friends, friends_weight = self._friends_part(friends, regularization)
        vectors, values = _feature_vectors(self.user_mapping, features, rank)
        causes = PriorCauses(from_friends, vectors, regularization * values, np.zeros(rank))
        diagonal = exposure * self.spectrum + (regularization + friends_weight)
        prior_rhs = causes.total()
        vector, curvatures, targets = solve_row(
            items, positive, negative, diagonal, prior_rhs, LOSS_CODES[self.loss], self.margin, start
        )
        return WarmUser(vector, curvatures, targets, items, diagonal, prior_rhs, causes)

    def place_item(self, neighbours: Neighbours, features: FeatureRow) -> Vector:
        causes = self.cold_items.causes(neighbours, self.item_counts, features)
        return np.zeros(len(self.spectrum), np.float32) if causes is None else causes.total().astype(np.float32)

    def without_graph(self) -> Self:
        """Return a model that also ignores the edges that come with a request."""
        maps = {name: replace(getattr(self, name), edge_unit=0.0) for name in _COLD_START_MAPS}
        return replace(self, graph_weight=0.0, **maps)

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        values: dict[str, Any] = {"graph_weight": self.graph_weight, "loss": self.loss, "margin": self.margin}
        values |= {"user_weighting": asdict(self.user_weighting), "item_weighting": asdict(self.item_weighting)}
        for name in _COLD_START_MAPS:
            values[name] = dict(vars(getattr(self, name)))
            arrays |= {f"{name}_{part}": values[name].pop(part) for part in ("mapping", "mean")}
        return arrays, values

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        parts |= {name: values[name] for name in ("graph_weight", "loss", "margin")}
        parts |= {name: Weighting.restore(values[name]) for name in ("user_weighting", "item_weighting")}
        for name in _COLD_START_MAPS:
            parts[name] = ColdStartMap(arrays[f"{name}_mapping"], arrays[f"{name}_mean"], **values[name])
        return cls(**parts)

    def _friends_part(self, friends: Neighbours, regularization: float) -> tuple[Matrix, float]:
        """Return what each friend adds to the right-hand side, and what they all add to the diagonal."""
        rank = len(self.spectrum)
        if not len(friends.rows):
            return np.zeros((0, rank)), 0
        edges = self._edge_weights(friends, regularization)
        pulls = edges[:, None] * _factors(friends, rank)
        if len(self.influences):
            pulls += (regularization * friends.values * (friends.rows >= 0))[:, None] * self.influences[friends.rows]
        return pulls, edges.sum()

    def _edge_weights(self, friends: Neighbours, regularization: float) -> Vector:
        """Return g_i S_if g_f, as in training. A friend who had no edge then is taken to be like this user."""
        if not self.graph_weight:
            return np.zeros(len(friends.rows))
        edges = np.where(_has_history(friends, self.user_counts), friends.values, 0).astype(np.float64)
        if not edges.any():
            return edges
        own = np.sqrt(self.graph_weight * regularization / edges.sum())
        theirs = np.where(friends.rows >= 0, self.edge_scales[friends.rows], 0)
        return own * edges * np.where(theirs > 0, theirs, own)


def _factors(neighbours: Neighbours, rank: int) -> Matrix:
    return np.ascontiguousarray(neighbours.factors, np.float32).reshape(len(neighbours.rows), rank)


def _has_history(neighbours: Neighbours, counts: Indices) -> Mask:
    return (neighbours.rows >= 0) & (counts[neighbours.rows] > 0)


def _feature_vectors(mapping: Matrix, features: FeatureRow, rank: int) -> tuple[Matrix, Vector]:
    if not len(mapping):
        return np.zeros((len(features.columns), rank), np.float32), np.zeros(len(features.columns))
    values = features.values.astype(np.float64)
    return mapping[features.columns], values * np.abs(values).sum()
