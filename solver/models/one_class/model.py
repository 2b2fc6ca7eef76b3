"""The trained one-class model, as it is served. It imports no training code."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from solver.models.factor_model import FeatureRow, Neighbours
from solver.models.one_class.kernels.exact import solve_row
from solver.models.one_class.losses import CODES, Loss
from solver.models.one_class.solved import ColdUser, Pulls, WarmUser
from solver.models.one_class.weighting import Weighting
from solver.numerics.arrays import Arrays, Indices, Mask, Matrix, Vector

_ARRAYS: tuple[str, ...] = "user_factors", "item_factors", "user_counts", "item_counts"
_ARRAYS += "spectrum", "user_mapping", "influences", "edge_scales"
_PLACEMENTS = "cold_users", "cold_items"


@dataclass(frozen=True)
class ColdStartMap:
    """Where a row with no history goes: scale · (Σ_f S_f b_f + blend (mean + Wᵀx)) / (Σ_f S_f + blend).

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

    def pulls(self, neighbours: Neighbours, counts: Indices, attributes: FeatureRow) -> Pulls | None:
        """Return None if nothing of use is known."""
        edges = np.zeros(len(neighbours.rows))
        if self.edge_unit:
            edges += neighbours.values * _has_history(neighbours, counts) / self.edge_unit
        features, values = _attribute_vectors(self.mapping, attributes, len(self.mean))
        if not edges.any() and not values.any():
            return None
        share = self.scale / (edges.sum() + self.blend)
        own = share * self.blend
        return Pulls(
            share * edges[:, None] * _factors(neighbours, len(self.mean)), features, own * values, own * self.mean
        )


@dataclass(frozen=True)
class OneClassModel:
    user_factors: Matrix
    item_factors: Matrix
    user_counts: Indices
    item_counts: Indices
    """The positives that each row was trained on."""
    spectrum: Vector
    """(k,) in float64: Hᵀdiag(q)H, which is diagonal."""
    user_mapping: Matrix
    """(d, k) from attributes to a user's prior; it has no rows if features are not in use."""
    influences: Matrix
    """(m, k) what each user adds to the prior of a friend; it has no rows if that is not in use."""
    edge_scales: Vector
    """(m,) g_f of each user as a friend."""
    graph_weight: float
    loss: Loss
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
        self, history: Neighbours, friends: Neighbours, attributes: FeatureRow
    ) -> WarmUser | ColdUser | None:
        rank = len(self.spectrum)
        items = _factors(history, rank)
        counts = np.where(history.rows >= 0, self.item_counts[history.rows], 0)
        # An item of which nothing is known says nothing about the user.
        informative = len(items) if counts.all() else np.count_nonzero(items.any(axis=1))
        if not informative:
            known = self.cold_users.pulls(friends, self.user_counts, attributes)
            return None if known is None else ColdUser(known.total(), known, len(items))

        confidence, exposure, regularization = self.user_weighting.of_row(int(informative))
        item_confidence, item_exposure, _ = self.item_weighting.of_row(np.maximum(counts, 1.0))
        positive = confidence * item_confidence * history.values
        negative = exposure * item_exposure * (counts > 0)
        edges = self._edge_weights(friends, regularization)
        features, values = _attribute_vectors(self.user_mapping, attributes, rank)
        values *= regularization
        drawn = edges[:, None] * _factors(friends, rank)
        if len(self.influences) and len(edges):
            drawn += (regularization * friends.values * (friends.rows >= 0))[:, None] * self.influences[friends.rows]
        pulls = Pulls(drawn, features, values, np.zeros(rank))
        diagonal = exposure * self.spectrum + (regularization + edges.sum())
        pull = pulls.total()
        vector, bends, targets = solve_row(items, positive, negative, diagonal, pull, CODES[self.loss], self.margin)
        return WarmUser(vector, bends, targets, items, diagonal, pull, pulls)

    def place_item(self, neighbours: Neighbours, attributes: FeatureRow) -> Vector:
        known = self.cold_items.pulls(neighbours, self.item_counts, attributes)
        return np.zeros(len(self.spectrum), np.float32) if known is None else known.total().astype(np.float32)

    def without_graph(self) -> Self:
        """Return the model that passes over the edges that requests bring, too."""
        placements = {name: replace(getattr(self, name), edge_unit=0.0) for name in _PLACEMENTS}
        return replace(self, graph_weight=0.0, **placements)

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        values: dict[str, Any] = {"graph_weight": self.graph_weight, "loss": self.loss, "margin": self.margin}
        values |= {"user_weighting": asdict(self.user_weighting), "item_weighting": asdict(self.item_weighting)}
        for name in _PLACEMENTS:
            values[name] = dict(vars(getattr(self, name)))
            arrays |= {f"{name}_{part}": values[name].pop(part) for part in ("mapping", "mean")}
        return arrays, values

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        parts |= {name: values[name] for name in ("graph_weight", "loss", "margin")}
        parts |= {name: Weighting.restore(values[name]) for name in ("user_weighting", "item_weighting")}
        for name in _PLACEMENTS:
            parts[name] = ColdStartMap(arrays[f"{name}_mapping"], arrays[f"{name}_mean"], **values[name])
        return cls(**parts)

    def _edge_weights(self, friends: Neighbours, regularization: float) -> Vector:
        """Return g_i S_if g_f, as in training. A friend who had no edge then is taken to be like this user."""
        if not self.graph_weight or not len(friends.rows):
            return np.zeros(len(friends.rows))
        edges = np.where(_has_history(friends, self.user_counts), friends.values, 0).astype(np.float64)
        if not edges.any():
            return edges
        own = np.sqrt(self.graph_weight * regularization / edges.sum())
        theirs = np.where(friends.rows >= 0, self.edge_scales[friends.rows], 0)
        return own * edges * np.where(theirs > 0, theirs, own)


def _factors(links: Neighbours, rank: int) -> Matrix:
    return np.ascontiguousarray(links.factors, np.float32).reshape(len(links.rows), rank)


def _has_history(links: Neighbours, counts: Indices) -> Mask:
    return (links.rows >= 0) & (counts[links.rows] > 0)


def _attribute_vectors(mapping: Matrix, attributes: FeatureRow, rank: int) -> tuple[Matrix, Vector]:
    if not len(mapping):
        return np.zeros((len(attributes.columns), rank), np.float32), np.zeros(len(attributes.columns))
    values = attributes.values.astype(np.float64)
    return mapping[attributes.columns], values * np.abs(values).sum()
