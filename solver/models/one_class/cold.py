"""Completing a fit into a model: placing the rows that have no history.

Their map from attributes is a regression of its own, apart from the prior that warm rows train under, so that
attributes of no use to warm rows still serve cold ones.
As in the prior, a row of features is multiplied by its 1-norm.
"""

import numpy as np

from solver.models.data import Side, TrainingData
from solver.models.one_class.fitting.priors import stressed
from solver.models.one_class.fitting.ridge import Ridge
from solver.models.one_class.fitting.shards import padded_zeros
from solver.models.one_class.model import ColdStartMap, OneClassModel
from solver.models.one_class.settings import OneClassSettings, SideName
from solver.models.one_class.training import Fit, FittedSide
from solver.numerics.arrays import Indices, Matrix
from solver.numerics.threads import thread_map

RIDGE_STEPS = 20
COUNT_POWERS = {"user": 0.0, "item": 0.5}
"""A row counts in the regression by this power of its positives: a new item is judged as one that people will meet."""


def build_model(fit: Fit, data: TrainingData, settings: OneClassSettings) -> OneClassModel:
    """Return the model, which takes over the fit's factors and fills in their cold rows."""
    placements = []
    sides: list[tuple[SideName, FittedSide, Side]] = [("user", fit.users, data.users), ("item", fit.items, data.items)]
    for side, fitted, known in sides:
        placements.append(fit_cold_start_map(fitted, known, settings, side))
        if known.features.nnz or known.graph.nnz:
            cold = np.flatnonzero(fitted.counts == 0)
            fitted.factors[cold] = place_rows(placements[-1], fitted, known, cold)
    return OneClassModel(
        user_factors=fit.users.factors,
        item_factors=fit.items.factors,
        user_counts=fit.users.counts,
        item_counts=fit.items.counts,
        spectrum=fit.spectrum.astype(np.float64),
        user_mapping=fit.users.mapping,
        influences=fit.users.influences,
        edge_scales=fit.users.edge_scales,
        graph_weight=settings.user_graph_weight,
        loss=settings.loss,
        margin=settings.margin,
        user_weighting=fit.users.weighting,
        item_weighting=fit.items.weighting,
        cold_users=placements[0],
        cold_items=placements[1],
    )


def fit_cold_start_map(fitted: FittedSide, known: Side, settings: OneClassSettings, side: SideName) -> ColdStartMap:
    rows, rank = fitted.factors.shape
    warm = fitted.counts > 0
    weights = (warm * fitted.counts ** COUNT_POWERS[side]).astype(np.float32)
    weights /= weights[warm].mean()
    mapping = padded_zeros(known.features.shape[1] if known.features.nnz else 0, rank)
    with thread_map() as run:
        mean = weights @ fitted.factors / weights.sum()
        if len(mapping):
            offsets = padded_zeros(rows, rank)
            np.subtract(fitted.factors, mean, out=offsets[:, :rank])
            features = stressed(known.features)
            typical = abs(known.features).sum() / np.count_nonzero(np.diff(known.features.indptr))
            penalty = getattr(settings, f"cold_{side}_ridge") * float(typical) ** 2
            Ridge(features, weights, rank, run).improve(mapping, offsets, penalty, RIDGE_STEPS)
    return ColdStartMap(
        mapping=np.ascontiguousarray(mapping[:, :rank]),
        mean=mean.astype(np.float64),
        blend=getattr(settings, f"cold_{side}_blend"),
        scale=settings.cold_item_scale if side == "item" else 1.0,
        edge_unit=known.typical_edge,
    )


def place_rows(placement: ColdStartMap, fitted: FittedSide, known: Side, rows: Indices) -> Matrix:
    """Do for many rows what `ColdStartMap.pulls` does for one."""
    graph = known.graph[rows]
    features = known.features[rows]
    graph.data = graph.data * (fitted.counts[graph.indices] > 0) / np.float32(placement.edge_unit)
    degrees = graph.sum(axis=1)
    vectors = graph @ fitted.factors + np.float32(placement.blend) * placement.mean.astype(np.float32)
    is_known = degrees > 0
    if len(placement.mapping):
        vectors += np.float32(placement.blend) * (stressed(features) @ placement.mapping)
        is_known |= np.diff(features.indptr) > 0
    vectors *= (is_known * placement.scale / (degrees + placement.blend))[:, None]
    return vectors
