"""Cold start: vectors for the rows that have no history, which complete a fit into a model.

Their map from features is a regression of its own, apart from the prior that warm rows train under, so that
features of no use to warm rows still serve cold ones.
As in the prior, a row of features is multiplied by its 1-norm.
"""

import numpy as np

from solver.models.data import Side, TrainingData
from solver.models.one_class.fitting.priors import scaled_by_l1_norm
from solver.models.one_class.fitting.ridge import Ridge
from solver.models.one_class.fitting.shards import padded_zeros
from solver.models.one_class.fitting.sides import FittedSide
from solver.models.one_class.model import ColdStartMap, OneClassModel
from solver.models.one_class.settings import OneClassSettings, SideName
from solver.models.one_class.training import OneClassFit
from solver.numerics.arrays import Indices, Matrix
from solver.numerics.threads import thread_map

RIDGE_STEPS = 20
COUNT_POWERS = {"user": 0.0, "item": 0.5}
"""A row weighs this power of its positives in the regression, since popular items matter most to the lists."""


def build_model(fit: OneClassFit, data: TrainingData, settings: OneClassSettings) -> OneClassModel:
    """Return the model, which takes over the fit's factors and fills in their cold rows."""
    maps = []
    sides: list[tuple[SideName, FittedSide, Side]] = [("user", fit.users, data.users), ("item", fit.items, data.items)]
    for side, fitted, info in sides:
        maps.append(fit_cold_start_map(fitted, info, settings, side))
        if info.features.nnz or info.graph.nnz:
            cold = np.flatnonzero(fitted.counts == 0)
            fitted.factors[cold] = cold_start_factors(maps[-1], fitted, info, cold)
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
        cold_users=maps[0],
        cold_items=maps[1],
    )


def fit_cold_start_map(fitted: FittedSide, info: Side, settings: OneClassSettings, side: SideName) -> ColdStartMap:
    """Fit the ridge regression from one side's features to its trained factors."""
    rows, rank = fitted.factors.shape
    warm = fitted.counts > 0
    weights = (warm * fitted.counts ** COUNT_POWERS[side]).astype(np.float32)
    weights /= weights[warm].mean()
    mapping = padded_zeros(info.features.shape[1] if info.features.nnz else 0, rank)
    with thread_map() as run:
        mean = weights @ fitted.factors / weights.sum()
        if len(mapping):
            offsets = padded_zeros(rows, rank)
            np.subtract(fitted.factors, mean, out=offsets[:, :rank])
            features = scaled_by_l1_norm(info.features)
            typical = abs(info.features).sum() / np.count_nonzero(np.diff(info.features.indptr))
            penalty = getattr(settings, f"cold_{side}_ridge") * float(typical) ** 2
            Ridge(features, weights, rank, run).improve(mapping, offsets, penalty, RIDGE_STEPS)
    return ColdStartMap(
        mapping=np.ascontiguousarray(mapping[:, :rank]),
        mean=mean.astype(np.float64),
        blend=getattr(settings, f"cold_{side}_blend"),
        scale=settings.cold_item_scale if side == "item" else 1.0,
        edge_unit=info.typical_edge,
    )


def cold_start_factors(cold_start_map: ColdStartMap, fitted: FittedSide, info: Side, rows: Indices) -> Matrix:
    """Return the (rows, k) vectors of cold rows. This is the batch form of `ColdStartMap.causes`."""
    graph = info.graph[rows]
    features = info.features[rows]
    graph.data = graph.data * (fitted.counts[graph.indices] > 0) / np.float32(cold_start_map.edge_unit)
    degrees = graph.sum(axis=1)
    vectors = graph @ fitted.factors + np.float32(cold_start_map.blend) * cold_start_map.mean.astype(np.float32)
    is_known = degrees > 0
    if len(cold_start_map.mapping):
        vectors += np.float32(cold_start_map.blend) * (scaled_by_l1_norm(features) @ cold_start_map.mapping)
        is_known |= np.diff(features.indptr) > 0
    vectors *= (is_known * cold_start_map.scale / (degrees + cold_start_map.blend))[:, None]
    return vectors
