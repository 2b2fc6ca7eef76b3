"""implicit's ALS, tuned before the cut. Each user's vector is solved from their history at the time of the question."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
import optuna
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

from benchmarks.next_item.datasets import Events
from benchmarks.next_item.protocols import Task, evaluate
from benchmarks.next_item.rules import RuleRecommender, Scores, Trending
from solver.numerics.threads import thread_count

SEARCH_RANK = 64
HIGHER_RANKS = 128, 256, 512
LOWER_RANKS = 32, 16, 8
SWEEPS = 10


@dataclass(frozen=True)
class AlsParams:
    """The parameters of implicit's ALS that are tuned."""

    rank: int
    alpha: float
    penalty: float


class FoldedInAls:
    """A rule that scores by item factors, which are fitted once, and a user vector that is solved for each question."""

    def __init__(self, train: Events, item_count: int, params: AlsParams) -> None:
        self._item_count = item_count
        users = np.unique(train.users, return_inverse=True)[1]
        with threadpool_limits(1, "blas"):
            self._model = AlternatingLeastSquares(
                params.rank, params.penalty, params.alpha, iterations=SWEEPS, num_threads=thread_count(), random_state=0
            )
            self._model.fit(self._strengths(users, train.items), show_progress=False)
        # One user is solved at a time, so more threads would only wait for each other.
        self._model.num_threads = 1

    def observe(self, events: Events) -> None:
        """Do nothing: later events count through the history alone."""

    def scores(self, user: int, history: list[int]) -> Scores:
        if not history:
            return np.zeros(self._item_count)
        row = self._strengths(np.zeros(len(history), np.int64), np.array(history))
        return self._model.item_factors @ self._model.recalculate_user(0, row)

    def _strengths(self, users: np.ndarray, items: np.ndarray) -> csr_matrix:
        """Return (users, items) strengths, where n events on one item count as 1 + ln n."""
        shape = users.max() + 1, self._item_count
        counts = csr_matrix((np.ones(len(users), np.float32), (users, items)), shape)
        counts.data = 1 + np.log(counts.data)
        return counts


def fit(task: Task, item_count: int, params: AlsParams) -> RuleRecommender:
    """A user with no item that the model knows gets the most popular ones."""
    return RuleRecommender(task, FoldedInAls(task.train, item_count, params), Trending(item_count, inf))


def tune(validation: Task, item_count: int, trials: int) -> AlsParams:
    """Search alpha and the penalty at one rank, then double or halve the rank while that helps."""
    results: dict[AlsParams, float] = {}

    def validated(params: AlsParams) -> float:
        results[params] = float(evaluate(validation, fit(validation, item_count, params)).mean())
        return results[params]

    def objective(trial: optuna.Trial) -> float:
        alpha = trial.suggest_float("alpha", 1, 300, log=True)
        penalty = trial.suggest_float("penalty", 1, 3000, log=True)
        return validated(AlsParams(SEARCH_RANK, alpha, penalty))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=6))
    study.enqueue_trial({"alpha": 20, "penalty": 50})
    study.optimize(objective, trials)
    best = max(results, key=results.__getitem__)
    for ranks in HIGHER_RANKS, LOWER_RANKS:
        for rank in ranks:
            candidate = replace(best, rank=rank)
            if validated(candidate) <= results[best]:
                break
            best = candidate
        if best.rank != SEARCH_RANK:
            break
    return best
