"""Choosing and measuring the cold-start settings, on users and items whose whole history is hidden."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from solver.evaluation.ranking import list_metrics, per_user_ndcg
from solver.evaluation.splits import without_columns, without_rows
from solver.models.data import Progress, Side, TrainingData
from solver.models.one_class.cold_start import cold_start_factors, fit_cold_start_map
from solver.models.one_class.fitting.sides import FittedSide
from solver.models.one_class.settings import OneClassSettings, SideName, scaled_to_share
from solver.models.one_class.training import OneClassFit, fit_factors
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse
from solver.scoring.batch import popular_lists, top_lists
from worker.tuning.validation import MIN_USERS, K, Validation, sample_size

SHARE = 0.1
RIDGES = 0.3, 1.0, 3.0, 10.0, 30.0, 100.0
BLENDS = 0.1, 0.3, 1.0, 3.0, 10.0
SCALES = 1.0, 0.75, 1.25, 1.5
"""The candidates for `cold_item_scale`. All are high enough for a new item to be recommended."""


@dataclass(frozen=True)
class ColdStartValidation:
    """A fit in which the histories of some users and items were hidden. All of those have features or edges."""

    full: TrainingData
    validation: Validation
    fit: OneClassFit
    users: Indices
    items: Indices

    @classmethod
    def hold_out(
        cls, data: TrainingData, validation: Validation, settings: OneClassSettings, progress: Progress
    ) -> "ColdStartValidation | None":
        """Hide a sample of users and items and fit without them. Return None if too few have features or edges."""
        random = np.random.default_rng(settings.seed)
        positives = validation.data.positives
        users = _sample_rows(data.users, np.diff(positives.indptr) > 0, sample_size(data), random)
        items = _sample_rows(data.items, validation.item_counts > 0, sample_size(data), random)
        positives = without_columns(without_rows(positives, users), items)
        if not (users.any() or items.any()) or not positives.nnz:
            return None
        fit = fit_factors(
            replace(validation.data, positives=positives), scaled_to_share(settings, validation.share), progress
        )
        return cls(data, validation, fit, np.flatnonzero(users), np.flatnonzero(items))

    def choose(
        self, settings: OneClassSettings, fixed: Collection[str], ordinary: OneClassFit, progress: Progress
    ) -> OneClassSettings:
        """Return the settings with the best cold-start map for each side, and then the best scale for new items."""
        sides: list[tuple[SideName, Indices]] = [("user", self.users), ("item", self.items)]
        for number, (side, rows) in enumerate(sides):
            if len(rows):
                settings = self._tune_side(settings, side, fixed, partial(progress, number / 3))
        if len(self.items) and "cold_item_scale" not in fixed:
            # New items must rank well both when there are many of them and when there are few.
            scores = np.zeros(len(SCALES))
            for fit in self.fit, ordinary:
                cold = np.flatnonzero(fit.items.counts == 0)
                factors = fit.items.factors.copy()
                unscaled = _cold_factors(
                    fit.items, self.full.items, settings.updated({"cold_item_scale": 1.0}), "item", cold
                )
                for position, scale in enumerate(SCALES):
                    progress(2 / 3)
                    factors[cold] = scale * unscaled
                    scores[position] += self.validation.ndcg(self.validation.lists(fit.users.factors, factors)).mean()
            settings = settings.updated({"cold_item_scale": SCALES[scores.argmax()]})
        return settings

    def report(self, settings: OneClassSettings) -> dict[str, Any]:
        """Return the cold-start metrics.

        New users rank the whole catalogue, and are compared with popularity. New items are ranked among themselves.
        """
        report: dict[str, Any] = {}
        counts = self.fit.items.counts
        trained = int(np.count_nonzero(self.fit.users.counts))
        if len(self.users):
            lists, relevant = self._lists(settings, "user")
            popularity = list_metrics(self._popular(), relevant, counts, trained)
            measures = list_metrics(lists, relevant, counts, trained)
            report["cold_users"] = {"users": len(self.users), **measures, "popularity": popularity}
        if len(self.items):
            lists, relevant = self._lists(settings, "item")
            measures = list_metrics(lists, relevant, counts[self.items], trained)
            del measures["novelty"]
            sizes = {"items": len(self.items), "users": len(lists)}
            report["cold_items"] = {**sizes, **measures, "chance": {"recall": min(1.0, K / len(self.items))}}
        return report

    def _tune_side(
        self, settings: OneClassSettings, side: SideName, fixed: Collection[str], check_cancelled: Callable[[], None]
    ) -> OneClassSettings:
        info = self.full.users if side == "user" else self.full.items
        ridge = f"cold_{side}_ridge"
        blend = f"cold_{side}_blend"
        grids = {ridge: RIDGES if info.features.nnz else (), blend: BLENDS if info.graph.nnz else ()}

        def score(candidate: OneClassSettings) -> float:
            check_cancelled()
            ndcg = per_user_ndcg(*self._lists(candidate, side))
            return float(ndcg.sum())

        for name, grid in grids.items():
            if grid and name not in fixed:
                others = [settings.updated({name: value}) for value in grid if value != getattr(settings, name)]
                settings = max([settings, *others], key=score)
        return settings

    def _lists(self, settings: OneClassSettings, side: SideName) -> tuple[Indices, Sparse]:
        """Return the ranked lists that measure one side's cold start, and the relevant entries."""
        if side == "user":
            vectors = _cold_factors(self.fit.users, self.full.users, settings, side, self.users)
            relevant = Sparse(self.full.positives[self.users])
            lists = top_lists(vectors, self.fit.items.factors, Sparse(relevant.shape), K)
            return np.where(vectors.any(axis=1, keepdims=True), lists, self._popular()), relevant
        warm_users = self.validation.users[self.fit.users.counts[self.validation.users] > 0]
        liked = Sparse(self.full.positives[warm_users][:, self.items])
        evaluated = np.flatnonzero(np.diff(liked.indptr))
        vectors = _cold_factors(self.fit.items, self.full.items, settings, side, self.items)
        relevant = Sparse(liked[evaluated])
        return top_lists(self.fit.users.factors[warm_users[evaluated]], vectors, Sparse(relevant.shape), K), relevant

    def _popular(self) -> Indices:
        counts = self.fit.items.counts
        return popular_lists(counts, Sparse((1, len(counts))), K).repeat(len(self.users), axis=0)


def _sample_rows(info: Side, is_warm: Mask, most: int, random: np.random.Generator) -> Mask:
    described = np.flatnonzero(is_warm & (np.diff(info.features.indptr) + np.diff(info.graph.indptr) > 0))
    chosen = np.zeros(len(is_warm), bool)
    if len(described) >= 3 * MIN_USERS:
        chosen[random.choice(described, int(np.clip(SHARE * len(described), MIN_USERS, most)), replace=False)] = True
    return chosen


def _cold_factors(fitted: FittedSide, info: Side, settings: OneClassSettings, side: SideName, rows: Indices) -> Matrix:
    return cold_start_factors(fit_cold_start_map(fitted, info, settings, side), fitted, info, rows)
