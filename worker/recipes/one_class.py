"""The one-class recipe: choose the settings, measure them on held-out data, then fit on everything."""

import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from solver.arrays import Matrix
from solver.data import Side, TrainingData
from solver.one_class.cold import build_model
from solver.one_class.model import OneClassModel
from solver.one_class.params import OneClassParams
from solver.one_class.settings import NAMES, default_settings
from solver.one_class.training import fit_factors
from worker.recipes.contract import Order, Trained, WarmStart
from worker.tuning.validation import Validation


def train(data: TrainingData, order: Order[OneClassParams]) -> Trained:
    params = order.params
    data = _allowed(data, params)
    given = {name: value for name in NAMES if (value := getattr(params, name)) is not None}
    settings = default_settings(data.positives, params.loss or "logistic").but(given)

    began = time.perf_counter()
    metrics: dict[str, Any] = {}
    if params.measure and (validation := Validation.hold_out(data, params.seed)):
        fit = fit_factors(validation.data, settings, lambda done: order.progress(done / 2))
        model = build_model(fit, validation.data, settings)
        metrics = validation.report(validation.lists(model.user_factors, model.item_factors))
        metrics |= {"cold_users": {}, "cold_items": {}, "gains": {"features": 0.0, "graph": 0.0}}
    tuned = time.perf_counter()

    fit = fit_factors(data, settings, lambda done: order.progress(0.5 + done / 2), _earlier_factors(order.warm_start))
    model = build_model(fit, data, settings)
    used = params.model_dump() | asdict(settings)
    return Trained(model, used, metrics, tuned - began, time.perf_counter() - tuned, {"objective": fit.objective})


def estimate_bytes(users: int, items: int, entries: int, params: OneClassParams) -> int:
    """Return the peak memory of training, with the matrices that it is given."""
    return 40 * entries + 12 * (users + items) * (params.rank or 128)


def _allowed(data: TrainingData, params: OneClassParams) -> TrainingData:
    def allowed(known: Side) -> Side:
        empty = Side.empty(known.graph.shape[0])
        features = empty.features if params.use_features is False else known.features
        return Side(features, empty.graph if params.use_graph is False else known.graph)

    return replace(data, users=allowed(data.users), items=allowed(data.items))


def _earlier_factors(start: WarmStart | None) -> tuple[Matrix, Matrix] | None:
    if start is None or not isinstance(start.model, OneClassModel):
        return None
    users, items = start.model.user_factors[start.user_rows], start.model.item_factors[start.item_rows]
    users[start.user_rows < 0] = items[start.item_rows < 0] = np.float32(0)
    return users, items
