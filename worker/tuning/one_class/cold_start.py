"""Choosing and measuring the cold-start settings, on users and items whose whole history is hidden."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from solver.evaluation.lists import popular_lists, top_lists
from solver.evaluation.ranking import list_metrics, per_user_ndcg
from solver.evaluation.splits import without_columns, without_rows
from solver.models.data import Progress, Side, TrainingData
from solver.models.one_class.cold import fit_cold_start_map, place_rows
from solver.models.one_class.settings import Settings, SideName, thinned
from solver.models.one_class.training import Fit, FittedSide, fit_factors
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse
from worker.tuning.validation import MIN_USERS, K, Validation, sample_size

SHARE = 0.1
RIDGES = 0.3, 1.0, 3.0, 10.0, 30.0, 100.0
BLENDS = 0.1, 0.3, 1.0, 3.0, 10.0
SCALES = 1.0, 0.75, 1.25, 1.5
"""None is so low that a new item could never be listed."""


@dataclass(frozen=True)
class ColdStartValidation:
    """A fit that saw no history of some users and items, all of which have attributes or edges."""

    full: TrainingData
    validation: Validation
    fit: Fit
    users: Indices
    items: Indices

    @classmethod
    def hold_out(
        cls, data: TrainingData, validation: Validation, settings: Settings, progress: Progress
    ) -> "ColdStartValidation | None":
        """Return None if too few rows have attributes or edges."""
        random = np.random.default_rng(settings.seed)
        positives = validation.data.positives
        users = _some(data.users, np.diff(positives.indptr) > 0, sample_size(data), random)
        items = _some(data.items, validation.item_counts > 0, sample_size(data), random)
        positives = without_columns(without_rows(positives, users), items)
        if not (users.any() or items.any()) or not positives.nnz:
            return None
        fit = fit_factors(replace(validation.data, positives=positives), thinned(settings, validation.share), progress)
        return cls(data, validation, fit, np.flatnonzero(users), np.flatnonzero(items))

    def choose(self, settings: Settings, given: Collection[str], ordinary: Fit, progress: Progress) -> Settings:
        """Return the settings with the best placement for each side, and then the best scale for new items."""
        sides: list[tuple[SideName, Indices]] = [("user", self.users), ("item", self.items)]
        for number, (side, rows) in enumerate(sides):
            if len(rows):
                settings = self._choose_placement(settings, side, given, partial(progress, number / 3))
        if len(self.items) and "cold_item_scale" not in given:
            # New items have to earn their places both when there are many of them and when there are few.
            scores = np.zeros(len(SCALES))
            for fit in self.fit, ordinary:
                cold = np.flatnonzero(fit.items.counts == 0)
                factors = fit.items.factors.copy()
                placed = _placed(fit.items, self.full.items, settings.but({"cold_item_scale": 1.0}), "item", cold)
                for place, scale in enumerate(SCALES):
                    progress(2 / 3)
                    factors[cold] = scale * placed
                    scores[place] += self.validation.ndcg(self.validation.lists(fit.users.factors, factors)).mean()
            settings = settings.but({"cold_item_scale": SCALES[scores.argmax()]})
        return settings

    def report(self, settings: Settings) -> dict[str, Any]:
        """New users rank the whole catalogue, beside popularity. New items are ranked among themselves."""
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

    def _choose_placement(
        self, settings: Settings, side: SideName, given: Collection[str], pulse: Callable[[], None]
    ) -> Settings:
        known = self.full.users if side == "user" else self.full.items
        ridge = f"cold_{side}_ridge"
        blend = f"cold_{side}_blend"
        ladders = {ridge: RIDGES if known.features.nnz else (), blend: BLENDS if known.graph.nnz else ()}

        def score(candidate: Settings) -> float:
            pulse()
            ndcg = per_user_ndcg(*self._lists(candidate, side))
            return float(ndcg.sum())

        for name, rungs in ladders.items():
            if rungs and name not in given:
                others = [settings.but({name: rung}) for rung in rungs if rung != getattr(settings, name)]
                settings = max([settings, *others], key=score)
        return settings

    def _lists(self, settings: Settings, side: SideName) -> tuple[Indices, Sparse]:
        """Return the lists by which one side's newcomers are judged, and what should be in them."""
        if side == "user":
            vectors = _placed(self.fit.users, self.full.users, settings, side, self.users)
            relevant = Sparse(self.full.positives[self.users])
            lists = top_lists(vectors, self.fit.items.factors, Sparse(relevant.shape), K)
            return np.where(vectors.any(axis=1, keepdims=True), lists, self._popular()), relevant
        fans = self.validation.users[self.fit.users.counts[self.validation.users] > 0]
        liked = Sparse(self.full.positives[fans][:, self.items])
        judged = np.flatnonzero(np.diff(liked.indptr))
        vectors = _placed(self.fit.items, self.full.items, settings, side, self.items)
        relevant = Sparse(liked[judged])
        return top_lists(self.fit.users.factors[fans[judged]], vectors, Sparse(relevant.shape), K), relevant

    def _popular(self) -> Indices:
        counts = self.fit.items.counts
        return popular_lists(counts, Sparse((1, len(counts))), K).repeat(len(self.users), axis=0)


def _some(known: Side, is_warm: Mask, most: int, random: np.random.Generator) -> Mask:
    described = np.flatnonzero(is_warm & (np.diff(known.features.indptr) + np.diff(known.graph.indptr) > 0))
    chosen = np.zeros(len(is_warm), bool)
    if len(described) >= 3 * MIN_USERS:
        chosen[random.choice(described, int(np.clip(SHARE * len(described), MIN_USERS, most)), replace=False)] = True
    return chosen


def _placed(fitted: FittedSide, known: Side, settings: Settings, side: SideName, rows: Indices) -> Matrix:
    return place_rows(fit_cold_start_map(fitted, known, settings, side), fitted, known, rows)
