"""A blend beside the simple rules, on the same questions. Each rule is a blend too, with weights that are fixed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from solver.evaluation.evaluator import Evaluator
from solver.models.recommender import Recommender
from solver.models.repeat import RepeatSignal
from solver.models.signals import CONTEXTS, Blend, TermInputs, TrainedModel
from solver.models.trend import TrendSignal, weights_of
from solver.numerics.arrays import Indices, Vector
from solver.scoring.terms import BaselineTerm, ItemScores, logarithms
from worker.tuning.questions import ModelView, Question
from worker.tuning.validation import K

REPLAY_K = 10
_HOURS = {"1 hour": 1, "4 hours": 4, "16 hours": 16, "3 days": 64, "11 days": 256}
TRENDING = {name: weights_of({hours: 1}) for name, hours in _HOURS.items()}
MODEL = "whyrec"
POPULARITY = "popularity"
OWN_ITEMS = "own_items"


def simple_rules(blend: Blend) -> dict[str, Blend]:
    """Return popularity and, with times, trending at each half-life, and the user's own items and then trending."""
    if not blend.timed:
        return {POPULARITY: replace(blend, weights={})}
    rules = {POPULARITY: {TrendSignal.name: weights_of({np.inf: 1})}}
    rules |= {name: {TrendSignal.name: weights} for name, weights in TRENDING.items()}
    comebacks = blend.comebacks
    if RepeatSignal.name in blend.arrays and comebacks and (comebacks.looks_stay or comebacks.comes_back.any()):
        rules[OWN_ITEMS] = {
            TrendSignal.name: TRENDING["3 days"],
            RepeatSignal.name: RepeatSignal.own_items_first(blend),
        }
    return {name: replace(blend, weights=in_every_context(weights)) for name, weights in rules.items()}


def in_every_context(weights: Mapping[str, Vector]) -> dict[str, Any]:
    return {name: np.tile(row, (CONTEXTS, 1)) for name, row in weights.items()}


class Comparison(Evaluator):
    """The lists that several blends of one model give, with the default eligibility. With `prices`, for revenue."""

    def __init__(
        self,
        view: ModelView,
        trained: TrainedModel,
        blends: Mapping[str, Blend],
        k: int = K,
        prices: Vector | None = None,
    ) -> None:
        counts = np.pad(trained.item_counts, (0, len(view.vectors) - len(trained.item_counts)))
        log_prices = None if prices is None else logarithms(prices)
        super().__init__(k, counts, trained.users, None if log_prices is None else np.exp(log_prices))
        self._price = None if log_prices is None else BaselineTerm("price", ItemScores(log_prices), view.vectors)
        self.blends = blends
        self._view = view
        self._recommenders = {name: Recommender(replace(trained, blend=blend)) for name, blend in blends.items()}

    def ask(self, question: Question, inputs: TermInputs | None = None) -> Indices:
        """Return the first blend's list. `inputs` spares working out the user's vector again."""
        first = next(iter(self._recommenders.values()))
        staying = self._view.staying(first, question.user)
        inputs = (inputs or first.inputs(question.items, question.user)).for_list(staying)
        without_taste = inputs._replace(folded_in=None)
        scorers = {
            name: recommender.scorer_of(inputs if "taste" in self.blends[name].weights else without_taste).plus(
                self._price
            )
            for name, recommender in self._recommenders.items()
        }
        return self.add(scorers, self._view.eligible(question.user, staying), question.answers)

    def summary(self, served: str, k: int | None = None) -> dict[str, Any]:
        measured = self.ndcg(served, k)
        error = float(measured.std() / len(self) ** 0.5)
        return {"k": k or self._k, "moments": len(self), "ndcg": float(measured.mean()), "standard_error": error}

    def report(self, served: str, k: int) -> dict[str, Any]:
        """Return the mean NDCG of the blend that is `served`, beside that of each simple rule."""
        means = {name: float(self.ndcg(name, k).mean()) for name in self.blends}
        half_life = max(TRENDING, key=means.__getitem__)
        return self.summary(served, k) | {
            "rules": {POPULARITY: means[POPULARITY], "trending": means[half_life], OWN_ITEMS: means.get(OWN_ITEMS)},
            "trending_half_life": half_life,
        }
