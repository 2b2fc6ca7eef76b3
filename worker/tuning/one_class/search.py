"""The search: the plain model at a low rank, then side information as far as it helps, then the rank while it pays."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np

from solver.models.data import TrainingData
from solver.models.one_class.losses import Loss
from solver.models.one_class.settings import SIDE_WEIGHTS, USUAL_RANK, Settings, rounded, sources
from worker.tuning.one_class.exploring import explore
from worker.tuning.one_class.space import live_axes, moved
from worker.tuning.one_class.trials import Outcome, Trial, is_clear

Runner: TypeAlias = Callable[[Sequence[Trial]], Iterable[Outcome]]
"""Runs trials that do not depend on each other, and gives their outcomes in order."""

ROUND = 40
SMALLEST_ROUND = 10
SIDE_FACTORS = 0.33, 1.0, 3.0
CLOSING_TRIALS = 14
"""Kept back for the rank and the sweeps."""
GAIN_PER_RANK = 1e-5
"""A rank must gain this share of the score for each dimension that it has: 0.25% for 256, and 1% for 1024."""
GAIN_FOR_SWEEPS = 0.002


def usual_trials(entries: int) -> int:
    """Small data cannot tell many trials apart, and large data cannot afford them."""
    return round(min(np.clip(entries / 300, 36, 150), max(20, 150 * (250_000 / entries) ** 0.5)))


class Search:
    """`defaults` gives the untuned settings for a loss, with the `given` ones already in them."""

    def __init__(
        self, data: TrainingData, defaults: Callable[[Loss], Settings], given: dict[str, Any], run: Runner
    ) -> None:
        self._defaults = defaults
        self._given = given
        self._run = run
        self._side = [name for name in sources(data) if name not in given]
        self._budget = 0
        self._tried: set[Settings] = set()
        self.scores: list[float] = []
        self.best: Outcome

    def find(self, budget: int, highest_rank: int) -> Outcome:
        """Run at most `budget` trials, which is two or more."""
        usual = self._defaults("logistic")
        low_rank = min(usual.rank, USUAL_RANK)
        # A given rank is tried whatever the budget, since it has to be measured.
        self._budget = budget - (usual.rank > low_rank)
        self._search_at(low_rank)
        self._budget = budget
        if usual.rank > low_rank:
            (self.best,) = self._try([Trial(self._with({"rank": usual.rank}))])
            self._step("regularization")
        elif "rank" not in self._given:
            self._choose_rank(highest_rank)
        if self.best.settings.rank > low_rank:
            # What suits a rank that is too low for the data can be a poor guide to a higher one.
            self._keep_best([self._untuned()])
            self._step("unobserved_weight")
        if "iterations" not in self._given:
            sweeps = self.best.settings.iterations
            if not self._pays({"iterations": sweeps * 2 // 3}, GAIN_FOR_SWEEPS):
                self._pays({"iterations": sweeps * 2}, GAIN_FOR_SWEEPS)
        return self.best

    def _search_at(self, rank: int) -> None:
        plain = dict.fromkeys(self._side, 0.0) | {"rank": rank}
        (self.best,) = self._try([Trial(self._defaults("logistic").but(plain))])
        spare = self._budget - 2 - len(SIDE_FACTORS) * len(self._side) - CLOSING_TRIALS
        if "loss" not in self._given and spare >= 2:
            self._keep_best(self._defaults(loss).but(plain) for loss in get_args(Loss))
            spare -= 2
        rounds = max(1, round(spare / ROUND))
        self._explore(spare // rounds, reach=2.5)
        for name in self._side:
            self._keep_best(self._with({name: rounded(SIDE_WEIGHTS[name] * factor)}) for factor in SIDE_FACTORS)
        self._keep_best([self._untuned()])
        for number in range(1, rounds):
            self._explore(spare // rounds, reach=1.5 if number == 1 else 1.0, number=number)

    def _explore(self, trials: int, reach: float, number: int = 0) -> None:
        centre = self.best.settings
        names = [name for name in live_axes(centre) if name not in self._given][: trials // 3]
        if trials >= SMALLEST_ROUND and names:
            self._keep_best(explore(centre, names, reach, trials - 2, centre.seed + number, self._try))
        else:
            self._step("regularization")

    def _choose_rank(self, highest: int) -> None:
        first = self.best.settings.rank
        while (lower := self.best.settings.rank) < highest:
            rank = min(2 * lower, highest)
            if self._pays({"rank": rank}, GAIN_PER_RANK * rank):
                continue
            # A low rank regularises by itself, so a higher one may pay only with a higher penalty.
            firmer = moved(self.best.settings, {"regularization": 0.5}).regularization
            changes = {"rank": rank, "regularization": self._given.get("regularization", firmer)}
            if not self._pays(changes, GAIN_PER_RANK * rank):
                break
        if self.best.settings.rank > first:
            self._step("regularization")
            return
        while (rank := self.best.settings.rank // 2) >= 4 and self._keep_best([self._with({"rank": rank})]):
            pass

    def _step(self, name: str) -> None:
        if name not in self._given:
            self._keep_best(moved(self.best.settings, {name: steps}) for steps in (0.7, -0.7))

    def _untuned(self) -> Settings:
        """Return the defaults, with the loss, rank and side information that are best so far."""
        best = self.best.settings
        return self._defaults(best.loss).but({name: getattr(best, name) for name in ("rank", *self._side)})

    def _pays(self, changes: dict[str, Any], gain: float) -> bool:
        winner = self._fit_each([self._with(changes)])
        return self._take(winner, winner.score > self.best.score * (1 + gain))

    def _keep_best(self, candidates: Iterable[Settings]) -> bool:
        """Take the best of them if its gain is more than noise."""
        winner = self._fit_each(candidates)
        return self._take(winner, is_clear(winner.ndcg - self.best.ndcg))

    def _take(self, winner: Outcome, is_better: bool) -> bool:
        if is_better:
            self.best = winner
        return is_better

    def _fit_each(self, candidates: Iterable[Settings]) -> Outcome:
        self._tried.add(self.best.settings)
        new = [each for each in dict.fromkeys(candidates) if each not in self._tried]
        self._tried.update(new)
        outcomes = self._try([Trial(each, bar=self.best.ndcg) for each in new])
        return max([self.best, *outcomes], key=lambda outcome: outcome.score)

    def _with(self, changes: dict[str, Any]) -> Settings:
        return self.best.settings.but(changes)

    def _try(self, trials: list[Trial]) -> list[Outcome]:
        outcomes = list(self._run(trials[: self._budget - len(self.scores)]))
        self.scores += [outcome.score for outcome in outcomes]
        return outcomes
