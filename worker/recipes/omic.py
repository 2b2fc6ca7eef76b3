"""The OMIC recipe: choose the variant and the penalties along a warm-started path, then fit on everything."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from solver.components.groups import cluster_rows
from solver.models.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.models.omic.model import OmicModel
from solver.models.omic.params import Component, OmicParams
from solver.models.omic.spaces import MAX_DIRECTIONS
from solver.models.omic.training import ONE_CLASS_PENALTIES, PENALTIES, OmicTrainer
from solver.numerics.arrays import Labels, Sparse
from worker.recipes.contract import TrainRequest, TrainResult
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues, geometric_grid, trial_budget
from worker.tuning.rating_validation import RatingValidation
from worker.tuning.validation import Validation

TRIALS = 40
RANKS = (8, 16, 32, 48, 64, 96, 128, 192)
RANK = 64
ITERATIONS = 100
ROUGH = {"variant": "bomic", "side": None, "rank": 16, "iterations": 20}
TUNED_COMPONENTS: dict[str, tuple[Component, ...]] = {
    "softimpute": (),
    "bomic": ("item", "user"),
    "omic+": ("user_group_item", "user_item_group"),
    "bomic+": ("item", "user", "user_group_item", "user_item_group"),
}


def train(data: TrainingData, request: TrainRequest[OmicParams]) -> TrainResult:
    """Tune the variant, the penalties and the rank by coordinate search, then fit on all entries."""
    params = request.params
    began = time.perf_counter()
    has_ratings = data.ratings is not None and data.ratings.nnz > 0
    form = params.form or ("ratings" if has_ratings and params.unobserved_weight is None else "one-class")
    if form == "ratings" and not has_ratings:
        raise UnsuitableDataError("omic was asked to learn ratings, but no interaction has one. Set form=one-class.")
    entries = data.ratings if form == "ratings" else data.positives
    if entries is None or not entries.nnz:
        raise UnsuitableDataError("There is no positive interaction to learn from.")
    structures = _structures(data, params, form)
    fixed = _fixed(params)
    point = _defaults(entries, form) | structures[0] | fixed

    metrics: dict[str, Any] = {}
    curves = {}
    searched = 0.0
    if (request.tune or params.measure) and (validation := _hold_out(data, entries, form, params.seed)):
        budget = trial_budget(request.tune, params.trials, TRIALS, entries.nnz)
        searched = budget / (budget + 1)
        fitter = _Fitter(validation.train, data, params)

        def evaluate(point: ParamValues, best: _OmicFit | None, progress: Progress) -> tuple[float, _OmicFit]:
            fit = fitter.fit(point, best, progress)
            return validation.score(fit.model), fit

        search = CoordinateSearch(point, evaluate, budget, lambda done: request.progress(searched * done))
        for structure in structures[1:]:
            search.try_changes(structure)
        grids = _grids(search.point, _affordable_ranks(entries, request))
        search.sweep({name: grid for name, grid in grids.items() if name not in fixed})
        point = search.point
        metrics = validation.report(search.result.model)
        curves["trials"] = [abs(score) for score in search.scores]
    tuned = time.perf_counter()

    fit = _Fitter(entries, data, params).fit(
        point, None, lambda done: request.progress(searched + (1 - searched) * done)
    )
    curves["objective"] = fit.objectives
    penalties = {component: point.pop(component) for component in PENALTIES}
    chosen = point | {"form": form, "regularization": penalties.pop("personal_match"), "penalties": penalties}
    return TrainResult(
        fit.model, params.model_dump() | chosen, metrics, tuned - began, time.perf_counter() - tuned, curves
    )


def estimate_bytes(users: int, items: int, entries: int, params: OmicParams) -> int:
    """Return the peak memory of training, with the matrices that it is given."""
    width = (params.rank or RANK) + (2 if params.variant in ("softimpute", "bomic") else MAX_DIRECTIONS)
    return 96 * entries + 72 * (users + items) * width


@dataclass(frozen=True)
class _OmicFit:
    structure: tuple[str, str | None]
    trainer: OmicTrainer
    model: OmicModel
    objectives: list[float]


@dataclass(frozen=True)
class _Fitter:
    """Fits one matrix at any point of the search."""

    entries: Sparse
    data: TrainingData
    params: OmicParams

    def fit(self, point: ParamValues, earlier: _OmicFit | None, progress: Progress) -> _OmicFit:
        structure = (point["variant"], point["side"])
        rho = point["unobserved_weight"] or 0.0
        if earlier and earlier.structure == structure:
            trainer = earlier.trainer.branch(rho)
        else:
            trainer = OmicTrainer(self.entries, point["variant"], *self._sides(point, progress), rho)
        penalties = {component: point[component] for component in PENALTIES}
        objectives = trainer.descend(penalties, point["rank"], point["iterations"], self.params.seed, progress=progress)
        return _OmicFit(structure, trainer, trainer.model(), objectives)

    def _sides(self, point: ParamValues, progress: Progress) -> tuple[Labels | Sparse | None, Labels | Sparse | None]:
        if point["side"] is None:
            return None, None
        users = self.data.users
        items = self.data.items
        features = users.usable_features(self.params.use_features), items.usable_features(self.params.use_features)
        if point["side"] == "features":
            return _groups_or(users, lambda: features[0]), _groups_or(items, lambda: features[1])

        # Rows with no features are clustered by their factors in a rough fit without groups.
        rough = cache(lambda: self.fit(point | ROUGH, None, lambda _: progress(0)).model)
        return (
            _groups_or(users, lambda: cluster_rows(features[0], rough().user_factors, self.params.seed)),
            _groups_or(items, lambda: cluster_rows(features[1], rough().item_factors, self.params.seed)),
        )


@dataclass(frozen=True)
class _RankingValidation:
    """Ranking validation behind the interface of `RatingValidation`, for the one-class form."""

    validation: Validation

    @property
    def train(self) -> Sparse:
        return self.validation.data.positives

    def score(self, model: OmicModel) -> float:
        return float(self.validation.ndcg(self.validation.lists(model.user_factors, model.item_factors)).mean())

    def report(self, model: OmicModel) -> dict[str, Any]:
        return self.validation.report(self.validation.lists(model.user_factors, model.item_factors))


def _hold_out(
    data: TrainingData, entries: Sparse, form: str, seed: int
) -> RatingValidation | _RankingValidation | None:
    if form == "ratings":
        return RatingValidation.hold_out(data, seed)
    validation = Validation.hold_out(data, seed)
    return _RankingValidation(validation) if validation else None


def _groups_or(side: Side, otherwise: Callable[[], Labels | Sparse]) -> Labels | Sparse:
    return otherwise() if side.groups is None else side.groups


def _structures(data: TrainingData, params: OmicParams, form: str) -> list[ParamValues]:
    """Return the variants worth trying, each with what it knows of the rows. The first is the default."""
    sides = data.users, data.items
    described = any(side.usable_features(params.use_features).nnz for side in sides)
    named = any(side.groups is not None for side in sides)
    plain = [{"variant": params.variant or "bomic", "side": None}]
    if params.variant in ("softimpute", "bomic") or not (params.variant or params.side or described or named):
        return plain
    if params.side == "features" and not described:
        raise UnsuitableDataError("side=features needs attributes of users or items, and there are none to use.")
    kinds = [params.side] if params.side else ["features", "groups"] if described and not named else ["groups"]
    plus = [{"variant": params.variant or "bomic+", "side": kind} for kind in kinds]
    if params.variant or params.side or named:
        return plus
    return plus + plain if form == "ratings" else plain + plus


def _defaults(entries: Sparse, form: str) -> ParamValues:
    common: ParamValues = {"rank": RANK, "iterations": ITERATIONS, "unobserved_weight": None}
    if form == "ratings":
        return common | PENALTIES
    active = np.count_nonzero(np.diff(entries.indptr)), np.count_nonzero(np.bincount(entries.indices))
    density = entries.nnz / int(active[0]) / int(active[1])
    return common | ONE_CLASS_PENALTIES | {"unobserved_weight": float(f"{min(0.4, 2 * density**0.5):.2g}")}


def _fixed(params: OmicParams) -> ParamValues:
    values = params.model_dump(include={"rank", "iterations", "unobserved_weight"})
    values |= {"personal_match": params.regularization} | (params.penalties or {})
    return {name: value for name, value in values.items() if value is not None}


def _affordable_ranks(entries: Sparse, request: TrainRequest[OmicParams]) -> list[float]:
    def fits(rank: int) -> bool:
        params = request.params.model_copy(update={"rank": rank})
        return estimate_bytes(entries.shape[0], entries.shape[1], entries.nnz, params) <= request.memory_budget

    return [rank for rank in RANKS if rank <= RANK or fits(rank)]


def _grids(point: ParamValues, ranks: list[float]) -> dict[str, list[float]]:
    grids = {"personal_match": geometric_grid(point["personal_match"], 1.15, 12), "rank": ranks}
    if rho := point["unobserved_weight"]:
        grids["unobserved_weight"] = [value for value in geometric_grid(rho, 1.5, 8) if value <= 1]
    return grids | {
        component: geometric_grid(point[component], 1.5) for component in TUNED_COMPONENTS[point["variant"]]
    }
