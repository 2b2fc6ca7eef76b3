"""implicit's ALS and LightFM's WARP, tuned on the split that whyrec validates on and allowed the same ranks.

Each gets Optuna trials at rank 64, with early stopping. Its rank then doubles while that pays, by whyrec's rule and to
the same limit. More trials can hurt, since what suits rank 64 best suits a high rank less. LightFM may use the
features.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
from implicit.cpu.als import AlternatingLeastSquares
from lightfm import LightFM
from scipy.sparse import csr_matrix, hstack, identity
from threadpoolctl import threadpool_limits

from benchmarks.folders import Folder
from solver.evaluation.ranking import list_metrics
from solver.models.data import Side, TrainingData
from solver.models.one_class.settings import column_counts
from solver.numerics.arrays import Matrix
from solver.numerics.threads import thread_count
from solver.scoring.batch import top_lists
from worker.recipes.one_class import RANKS
from worker.tuning.one_class.search import GAIN_PER_RANK
from worker.tuning.validation import K, Validation

ParamValues = dict[str, Any]
Factors = tuple[Matrix, Matrix]
SEARCH_RANK = 64
EPOCHS = 5, 10, 20, 30, 45


@dataclass(frozen=True)
class Peer:
    """Another library's model, with its search space and the function that fits it."""

    suggest: Callable[[optuna.Trial, TrainingData], ParamValues]
    fit: Callable[[TrainingData, ParamValues], Iterator[tuple[int, Factors]]]
    """Yields the factors after more and more sweeps, and stops at the point's `sweeps` if it has any."""
    start: ParamValues
    """A sensible first trial."""


def _fit_implicit(data: TrainingData, point: ParamValues) -> Iterator[tuple[int, Factors]]:
    with threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(
            point["rank"], point["penalty"], point["alpha"], num_threads=thread_count(), random_state=0
        )
        done = 0
        for sweeps in [point["sweeps"]] if "sweeps" in point else (5, 10):
            model.iterations = sweeps - done
            done = sweeps
            model.fit(csr_matrix(data.positives), show_progress=False)
            yield sweeps, (model.user_factors, model.item_factors)


def _suggest_implicit(trial: optuna.Trial, data: TrainingData) -> ParamValues:
    return {
        "alpha": trial.suggest_float("alpha", 1, 300, log=True),
        "penalty": trial.suggest_float("penalty", 1, 1000, log=True),
    }


def fit_lightfm(data: TrainingData, point: ParamValues) -> Iterator[tuple[int, Factors]]:
    """A point with `identities` false has no free vector for an item, which suits items with no history."""

    def features(known: Side, weight: float, identities: bool = True) -> csr_matrix:
        own = identity(known.features.shape[0], np.float32) * identities
        matrix = csr_matrix(hstack([own, known.features * weight]), dtype=np.float32)
        matrix.eliminate_zeros()
        return matrix

    users = features(data.users, point.get("user_features", 0))
    items = features(data.items, point.get("item_features", 0), point.get("identities", True))
    penalties = {"user_alpha": point["penalty"], "item_alpha": point["penalty"]}
    sampling = {"learning_rate": point["rate"], "max_sampled": point["samples"]}
    model = LightFM(point["rank"], loss="warp", random_state=0, **penalties, **sampling)
    events = csr_matrix(data.positives).tocoo()
    done = 0
    for epochs in [point["sweeps"]] if "sweeps" in point else point.get("epochs", EPOCHS):
        model.fit_partial(events, users, items, epochs=epochs - done, num_threads=thread_count())
        done = epochs
        user_vectors = model.get_user_representations(users)[1]
        (biases, item_vectors) = model.get_item_representations(items)
        yield epochs, (np.c_[user_vectors, np.ones(len(user_vectors))], np.c_[item_vectors, biases])


def _suggest_lightfm(trial: optuna.Trial, data: TrainingData) -> ParamValues:
    point = {
        "rate": trial.suggest_float("rate", 0.01, 0.15, log=True),
        "penalty": trial.suggest_float("penalty", 1e-6, 3e-3, log=True),
        "samples": trial.suggest_categorical("samples", [10, 30]),
    }
    for name, known in ("user_features", data.users), ("item_features", data.items):
        if known.features.nnz:
            point[name] = trial.suggest_categorical(name, [0.0, 0.3, 1.0])
    return point


PEERS = {
    "implicit": Peer(_suggest_implicit, _fit_implicit, {"alpha": 20, "penalty": 50}),
    "LightFM": Peer(_suggest_lightfm, fit_lightfm, {"rate": 0.05, "penalty": 1e-4, "samples": 10}),
}


def evaluate_peer(peer: Peer, validation: Validation, point: ParamValues) -> tuple[float, ParamValues]:
    """Train until the score stops rising. Return the best score, and the point with the sweeps that gave it."""
    best = -1.0, point
    for sweeps, factors in peer.fit(validation.data, point):
        score = float(validation.ndcg(validation.lists(*factors)).mean())
        if not score > best[0]:
            break
        best = score, point | {"sweeps": sweeps}
    return best


def tune(peer: Peer, validation: Validation, trials: int, highest_rank: int) -> ParamValues:
    """Search at a low rank with early stopping, then double the rank while it pays, as whyrec does."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=6))
    study.enqueue_trial(peer.start)
    results = []
    for _ in range(trials):
        trial = study.ask()
        results.append(evaluate_peer(peer, validation, peer.suggest(trial, validation.data) | {"rank": SEARCH_RANK}))
        study.tell(trial, results[-1][0])
    score, point = max(results, key=lambda result: result[0])
    for rank in [rank for rank in RANKS if SEARCH_RANK < rank <= highest_rank]:
        # A higher rank often wants a higher penalty.
        factors = (1, 1.6) if rank <= 256 else (1,)
        tried = [
            evaluate_peer(peer, validation, point | {"rank": rank, "penalty": point["penalty"] * factor})
            for factor in factors
        ]
        higher, candidate = max(tried, key=lambda result: result[0])
        if higher <= score * (1 + GAIN_PER_RANK * rank):
            break
        score = higher
        point = candidate
    return point


def run_peer(peer: Peer, folder: Folder, trials: int, highest_rank: int) -> dict[str, Any]:
    data = folder.data
    began = time.perf_counter()
    validation = Validation.hold_out(data)
    assert validation
    point = tune(peer, validation, trials, highest_rank)
    ((_, factors),) = peer.fit(data, point)
    seconds = time.perf_counter() - began
    lists = top_lists(*factors, data.positives, K)
    metrics = list_metrics(lists, folder.holdout, column_counts(data.positives), len(lists))
    return {**metrics, "rank": point["rank"], "seconds": seconds, "point": point}
