"""The one-class search: the plain model at a low rank, then side information, then higher ranks while they help.

Optuna works on a second split of its own (with times, the period before the first), with fits that start from the best
factors so far. Its proposals are fitted afresh on the first split, and taken only if their gain exceeds its standard
error. Once the rank is chosen, the defaults, the penalties and the number of sweeps are checked at that rank.

Where the model underfits at rank 128, trials there say little. The side information and the rank are then chosen first,
with short fits, and Optuna gets as many times fewer trials as the rank is higher. Where that leaves too few, the
settings that matter most are stepped one at a time instead, in fits that continue the best one.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np

from solver.models.data import TrainingData
from solver.models.one_class.params import LossName
from solver.models.one_class.settings import (
    DEFAULT_RANK,
    SIDE_WEIGHTS,
    OneClassSettings,
    available_side_weights,
    rounded,
)
from worker.tuning.one_class.exploration import active_axes, explore, moved, refine
from worker.tuning.one_class.trials import Trial, TrialResult, is_significant

TrialRunner: TypeAlias = Callable[[Sequence[Trial]], Iterable[TrialResult]]
"""Runs trials that do not depend on each other, and gives their results in order."""

ROUND = 40
SMALLEST_ROUND = 10
SIDE_FACTORS = 0.33, 1.0, 3.0
CLOSING_TRIALS = 14
"""The trials reserved for choosing the rank and the number of sweeps."""
GAIN_PER_RANK = 1e-5
"""A rank must gain this share of the score for each dimension that it has: 0.25% for 256, and 1% for 1024."""
GAIN_FOR_SWEEPS = 0.002
UNDERFIT_GAIN = 0.05
"""If twice the usual rank gains this share of the score, the model underfits at the usual one."""
LEAST_AXES = 3
CONTINUED_SWEEPS = 2


def default_trials(entries: int) -> int:
    """Return the default budget. Small data cannot tell many trials apart, and large data cannot afford them."""
    return round(min(np.clip(entries / 300, 36, 150), max(20, 150 * (250_000 / entries) ** 0.5)))


class OneClassSearch:
    """A staged search for the one-class settings with the best validation NDCG.

    `defaults` returns the untuned settings for a loss, with the `fixed` ones already in them.
    """

    def __init__(
        self,
        data: TrainingData,
        defaults: Callable[[LossName], OneClassSettings],
        fixed: dict[str, Any],
        run: TrialRunner,
    ) -> None:
        self._defaults = defaults
        self._fixed = fixed
        self._run = run
        self._side_weights = [name for name in available_side_weights(data) if name not in fixed]
        self._budget = 0
        self._keeps_factors = False
        self._tried: set[OneClassSettings] = set()
        self.scores: list[float] = []
        self.best: TrialResult

    def find(self, budget: int, highest_rank: int) -> TrialResult:
        """Return the best of at most `budget` trials. The budget must be two or more."""
        default = self._defaults("logistic")
        low_rank = min(default.rank, DEFAULT_RANK)
        # A given rank is tried whatever the budget, since it has to be measured.
        self._budget = budget - (default.rank > low_rank)
        plain = dict.fromkeys(self._side_weights, 0.0) | {"rank": low_rank}
        (self.best,) = self._try([Trial(default.updated(plain))])
        spare = self._budget - 2 - len(SIDE_FACTORS) * len(self._side_weights) - CLOSING_TRIALS
        if "loss" not in self._fixed and spare >= 2:
            self._keep_best(self._defaults(loss).updated(plain) for loss in get_args(LossName))
            spare -= 2
        if spare > SMALLEST_ROUND and self._underfits(highest_rank):
            self._budget = budget
            self._search_at_high_rank(spare, highest_rank, default.iterations)
            return self.best
        self._search_at_low_rank(spare)

        self._budget = budget
        if default.rank > low_rank:
            (self.best,) = self._try([Trial(self._with({"rank": default.rank}))])
        elif "rank" not in self._fixed:
            self._choose_rank(highest_rank)
        if self.best.settings.rank > low_rank:
            self._keep_best([self._untuned()])
            self._step("regularization")
            self._step("unobserved_weight")
        if "iterations" not in self._fixed:
            self._choose_sweeps(default.iterations)
        return self.best

    def _underfits(self, highest_rank: int) -> bool:
        """Say whether the search may raise the rank, and will gain much by it."""
        rank = 2 * self.best.settings.rank
        if "rank" in self._fixed or rank > highest_rank:
            return False
        return any(
            result.score > self.best.score * (1 + UNDERFIT_GAIN)
            for result in self._try([Trial(self._with({"rank": rank}), baseline_ndcg=self.best.ndcg)])
        )

    def _search_at_low_rank(self, spare: int) -> None:
        """Spend `spare` trials on rounds of exploration, and try the side information after the first."""
        rounds = max(1, round(spare / ROUND))
        self._explore(spare // rounds, radius=2.5)
        self._choose_side_weights()
        self._keep_best([self._untuned()])
        self._explore_closer(spare, rounds)

    def _search_at_high_rank(self, spare: int, highest_rank: int, usual_sweeps: int) -> None:
        """Choose the rank first, with short fits, since what suits too low a rank is a poor guide to a higher one."""
        low_rank = self.best.settings.rank
        if "iterations" not in self._fixed:
            (self.best,) = self._try([Trial(self._with({"iterations": _fewer(usual_sweeps)}))])
        self._choose_side_weights()
        self._keeps_factors = True
        self._choose_rank(highest_rank)
        self._keeps_factors = False

        # A trial costs at least as much more as its rank is higher.
        affordable = min(spare, spare * low_rank // self.best.settings.rank)
        if affordable >= ROUND // 2 or not self.best.factors:
            rounds = max(1, round(affordable / ROUND))
            self._explore(affordable // rounds, radius=2.5)
            self._explore_closer(affordable, rounds)
            wants_sweeps = True
        else:
            wants_sweeps = self._refine(self._free_axes()[: max(LEAST_AXES, affordable // 3)])
        if wants_sweeps and "iterations" not in self._fixed:
            self._choose_sweeps(usual_sweeps)

    def _refine(self, names: list[str]) -> bool:
        """Step along these axes, continuing the best fit. Say whether continuing it gained by itself."""
        start = self.best
        continued = Trial(start.settings.updated({"iterations": CONTINUED_SWEEPS}), start=start.factors)
        if not (path := refine(continued, names, self._try)):
            return False
        self._keep_best([path[-1].settings.updated({"iterations": start.settings.iterations})])
        return path[0].score > start.score * (1 + GAIN_FOR_SWEEPS)

    def _explore_closer(self, trials: int, rounds: int) -> None:
        """Run the rounds after the first, of `rounds` that share these trials."""
        for number in range(1, rounds):
            self._explore(trials // rounds, radius=1.5 if number == 1 else 1.0, number=number)

    def _choose_side_weights(self) -> None:
        for name in self._side_weights:
            self._keep_best(self._with({name: rounded(SIDE_WEIGHTS[name] * factor)}) for factor in SIDE_FACTORS)

    def _free_axes(self) -> list[str]:
        return [name for name in active_axes(self.best.settings) if name not in self._fixed]

    def _explore(self, trials: int, radius: float, number: int = 0) -> None:
        centre = self.best.settings
        names = self._free_axes()[: trials // 3]
        if trials >= SMALLEST_ROUND and names:
            self._keep_best(explore(centre, names, radius, trials - 2, centre.seed + number, self._try))
        else:
            self._step("regularization")

    def _choose_rank(self, highest: int) -> None:
        first = self.best.settings.rank
        while (lower := self.best.settings.rank) < highest:
            rank = min(2 * lower, highest)
            if self._keep_if_gains({"rank": rank}, GAIN_PER_RANK * rank):
                continue
            # A low rank regularises by itself, so a higher one may pay only with a higher penalty.
            stronger = moved(self.best.settings, {"regularization": 0.5}).regularization
            changes = {"rank": rank, "regularization": self._fixed.get("regularization", stronger)}
            if not self._keep_if_gains(changes, GAIN_PER_RANK * rank):
                break
        if self.best.settings.rank == first:
            while (rank := self.best.settings.rank // 2) >= 4 and self._keep_best([self._with({"rank": rank})]):
                pass

    def _choose_sweeps(self, usual: int) -> None:
        if self.best.settings.iterations < usual:
            wants_more = self._keep_if_gains({"iterations": usual}, GAIN_FOR_SWEEPS)
        else:
            wants_more = not self._keep_if_gains({"iterations": _fewer(usual)}, GAIN_FOR_SWEEPS)
        if wants_more:
            self._keep_if_gains({"iterations": 2 * usual}, GAIN_FOR_SWEEPS)

    def _step(self, name: str) -> None:
        """Try a step up one axis. The score has one peak along it, so a step down can pay only if that did not."""
        if name not in self._fixed:
            winner = self._fit_each([moved(self.best.settings, {name: 0.7})])
            if winner is self.best:
                winner = self._fit_each([moved(self.best.settings, {name: -0.7})])
            self._take(winner, is_significant(winner.ndcg - self.best.ndcg))

    def _untuned(self) -> OneClassSettings:
        """Return the defaults, with the loss, rank, sweeps and side information that are best so far."""
        best = self.best.settings
        kept = "rank", "iterations", *self._side_weights
        return self._defaults(best.loss).updated({name: getattr(best, name) for name in kept})

    def _keep_if_gains(self, changes: dict[str, Any], gain: float) -> bool:
        winner = self._fit_each([self._with(changes)])
        return self._take(winner, winner.score > self.best.score * (1 + gain))

    def _keep_best(self, candidates: Iterable[OneClassSettings]) -> bool:
        """Take the best of them if its gain is more than noise."""
        winner = self._fit_each(candidates)
        return self._take(winner, is_significant(winner.ndcg - self.best.ndcg))

    def _take(self, winner: TrialResult, is_better: bool) -> bool:
        if is_better:
            self.best = winner
        return is_better

    def _fit_each(self, candidates: Iterable[OneClassSettings]) -> TrialResult:
        self._tried.add(self.best.settings)
        new = [each for each in dict.fromkeys(candidates) if each not in self._tried]
        self._tried.update(new)
        results = self._try(
            [Trial(each, baseline_ndcg=self.best.ndcg, keep_factors=self._keeps_factors) for each in new]
        )
        return max([self.best, *results], key=lambda result: result.score)

    def _with(self, changes: dict[str, Any]) -> OneClassSettings:
        return self.best.settings.updated(changes)

    def _try(self, trials: list[Trial]) -> list[TrialResult]:
        results = list(self._run(trials[: self._budget - len(self.scores)]))
        self.scores += [result.score for result in results]
        return results


def _fewer(sweeps: int) -> int:
    return sweeps * 2 // 3
