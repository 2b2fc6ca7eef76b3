"""A tenth of the users, or of the items, lose their history; and side information is replaced by noise.

These go through the tuned recipe and `solve_user`, which is what serves a request, without a database in between.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.accuracy.peers import PEERS, Factors, fit_lightfm
from benchmarks.folders import Folder
from solver.evaluation.ranking import list_metrics
from solver.evaluation.splits import without_columns, without_rows
from solver.models.data import Side, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.models.one_class.settings import column_counts
from solver.numerics.arrays import Indices, Mask, Sparse
from solver.scoring.batch import popular_lists, top_lists
from solver.scoring.query import FeatureRow, Neighbours
from worker.recipes.contract import TrainRequest
from worker.recipes.one_class import train
from worker.tuning.validation import K

Row = tuple[str, str]


def served(data: TrainingData, tune: bool = True) -> Factors:
    model = train(data, TrainRequest(OneClassParams(), tune, 2**33, lambda _: None)).model
    vectors = np.zeros(model.user_factors.shape)
    for user in range(len(vectors)):
        history, friends, own = (each[[user]] for each in (data.positives, data.users.graph, data.users.features))
        if solved := model.solve_user(
            Neighbours(model.item_factors[history.indices], history.indices, history.data),
            Neighbours(model.user_factors[friends.indices], friends.indices, friends.data),
            FeatureRow(own.indices, own.data),
        ):
            vectors[user] = solved.vector
    return vectors, model.item_factors


def new_users(folder: Folder) -> Iterator[Row]:
    stripped = _tenth(folder.holdout.shape[0])
    data = replace(folder.data, positives=without_rows(folder.data.positives, stripped))
    users, items = served(data)
    seen = data.positives[stripped]
    relevant = folder.holdout[stripped]
    popular = popular_lists(column_counts(data.positives), seen, K)
    lists = np.where(users[stripped].any(axis=1)[:, None], top_lists(users[stripped], items, seen, K), popular)
    ours, usual = (_measure("ndcg", each, relevant) for each in (lists, popular))
    yield "New users, NDCG@20", f"{ours:.3f}, which is {ours / usual:.2f} × popularity's {usual:.3f}"


def new_items(folder: Folder) -> Iterator[Row]:
    stripped, data = _without_some_items(folder.data, seed=0)
    ours = _recall_among(stripped, folder.holdout, served(data))
    chance = K / np.count_nonzero(stripped)
    yield "New items with tags, Recall@20 among them", f"{ours:.3f}, which is {ours / chance:.0f} × chance"


def new_items_for_lightfm(folder: Folder) -> Iterator[Row]:
    """LightFM is tuned for this task, on a second tenth that is stripped from the training data."""
    stripped, data = _without_some_items(folder.data, seed=0)
    held_out, rest = _without_some_items(data, seed=1)
    results = []
    for identities, penalty in product((True, False), (1e-6, 1e-4)):
        point = PEERS["LightFM"].start | {"rank": 64, "item_features": 1.0, "epochs": (3, 8, 15)}
        point |= {"identities": identities, "penalty": penalty}
        for sweeps, factors in fit_lightfm(rest, point):
            results.append((_recall_among(held_out & ~stripped, data.positives, factors), point | {"sweeps": sweeps}))
    ((_, factors),) = fit_lightfm(data, max(results, key=lambda result: result[0])[1])
    yield "New items with tags, LightFM", f"{_recall_among(stripped, folder.holdout, factors):.3f}"


def noise(folder: Folder) -> Iterator[Row]:
    data = folder.data
    random = np.random.default_rng(0)

    def shuffled(known: Side) -> Side:
        order = random.permutation(known.graph.shape[0])
        return Side(known.features[order], known.graph[order][:, order].sorted_indices())

    noisy = replace(data, users=shuffled(data.users), items=shuffled(data.items))
    bare = TrainingData(data.positives, *map(Side.empty, data.positives.shape))
    for name, tune in ("tuned", True), ("untuned", False):
        lists = (top_lists(*served(each, tune), data.positives, K) for each in (bare, noisy))
        without, with_noise = (_measure("ndcg", each, folder.holdout) for each in lists)
        change = f"{with_noise:.4f} against {without:.4f} with none: {with_noise / without - 1:+.1%}"
        yield f"Shuffled features and graph, {name}, NDCG@20", change


def _without_some_items(data: TrainingData, seed: int) -> tuple[Mask, TrainingData]:
    """Strip a tenth of the items, and mark those of them that have features."""
    stripped = _tenth(data.positives.shape[1], seed)
    rest = replace(data, positives=without_columns(data.positives, stripped))
    return stripped & (np.diff(data.items.features.indptr) > 0), rest


def _recall_among(items: Mask, truth: Sparse, factors: Factors) -> float:
    relevant = Sparse(truth[:, items])
    return _measure("recall", top_lists(factors[0], factors[1][items], Sparse(relevant.shape), K), relevant)


def _tenth(rows: int, seed: int = 0) -> Mask:
    return np.random.default_rng(seed).permutation(rows) < rows // 10


def _measure(name: str, lists: Indices, relevant: Sparse) -> float:
    return list_metrics(lists, relevant, np.ones(relevant.shape[1], int), 1)[name]
