"""Scoring what the API would serve against interactions that were kept out of the dataset."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.recommender.context import ServingContext
from service.recommender.profiles import Visitor
from service.recommender.ranking import rank
from service.recommender.recommendations import RankingOptions, choose, predict
from solver.evaluation.ranking import list_metrics
from solver.evaluation.ratings import rmse, spearman
from solver.numerics.arrays import Indices, Sparse
from store.domain.errors import InvalidError
from store.domain.feedback import Events, Feedback, combine
from store.domain.records import NO_TIMESTAMP


def evaluate(context: ServingContext, holdout: pa.Table, k: int, progress: Callable[[float], None]) -> dict[str, Any]:
    """A held-out item that cannot be served, being unknown, hidden or already seen, counts as missed."""
    catalogue = context.catalogue
    snapshot = context.catalogue.snapshot
    user_ids, item_ids, signals = _signals(context, holdout)
    users, items = np.divmod(signals.pairs, max(len(item_ids), 1))
    result: dict[str, Any] = {"model_version": context.model_version}
    rated = ~np.isnan(signals.ratings)
    if snapshot and snapshot.model.rating_range and rated.any():
        pairs = [(user_ids[user], item_ids[item]) for user, item in zip(users[rated], items[rated], strict=True)]
        predicted = predict(context, pairs)
        actual = signals.ratings[rated]
        result |= {"ratings": len(pairs), "rmse": rmse(predicted, actual), "spearman": spearman(predicted, actual)}
    liked = signals.weights > 0
    if not liked.any() and "rmse" not in result:
        raise InvalidError("The holdout has no positive interaction to score.")

    slots = catalogue.slots_of(item_ids)
    size = len(catalogue.exists) + np.count_nonzero(slots < 0)
    slots[slots < 0] = np.arange(len(catalogue.exists), size)
    relevant = Sparse((np.ones(liked.sum()), (users[liked], slots[items[liked]])), shape=(len(user_ids), size))
    shares = np.zeros(size)
    shares[: len(context.loaded.popularity.factors)] = context.loaded.popularity.factors[:, 0]
    cold = np.flatnonzero(shares[: len(catalogue.exists)] == 0)
    relevant_cold = Sparse(relevant * np.isin(np.arange(size), cold))
    relevant_cold.eliminate_zeros()

    served, popular, among_cold = np.full((3, len(user_ids), k), -1)
    cold_users = np.zeros(len(user_ids), bool)
    selection = catalogue.select()
    cold_selection = selection.within(cold)
    for user in np.flatnonzero(np.diff(relevant.indptr)):
        profile = context.profile(Visitor(user_ids[user]))
        cold_users[user] = not profile.likes
        _fill(served[user], choose(context, profile, RankingOptions(k)).slots)
        _fill(popular[user], rank(context.loaded, catalogue, None, k, selection, profile.seen).slots)
        if relevant_cold.indptr[user + 1] > relevant_cold.indptr[user]:
            _fill(
                among_cold[user], rank(context.loaded, catalogue, profile.vector, k, cold_selection, profile.seen).slots
            )
        progress(user / len(user_ids))

    def measures(lists: Indices, wanted: Sparse) -> dict[str, Any]:
        # Novelty needs counts, and the least share is that of one user.
        total = round(1 / shares[shares > 0].min(initial=1))
        judged = int(np.count_nonzero(np.diff(wanted.indptr)))
        return {"users": judged, **list_metrics(lists, wanted, np.rint(shares * total).astype(int), total)}

    def beside_popularity(rows: Indices) -> dict[str, Any]:
        return measures(served[rows], relevant[rows]) | {"popularity": measures(popular[rows], relevant[rows])}

    apart = {
        "cold_users": beside_popularity(np.flatnonzero(cold_users)),
        "cold_items": measures(among_cold, relevant_cold),
    }
    return result | {"k": k} | beside_popularity(np.arange(len(user_ids))) | apart


def _fill(row: Indices, slots: Indices) -> None:
    row[: len(slots)] = slots


def _signals(context: ServingContext, holdout: pa.Table) -> tuple[list[str], list[str], Feedback]:
    users, items = (pc.dictionary_encode(holdout[name].combine_chunks()) for name in ("user_id", "item_id"))
    settings = context.dataset.settings
    pairs = users.indices.to_numpy().astype(np.int64) * len(items.dictionary) + items.indices.to_numpy()
    type_weights = np.array([settings.event_weights.get(name or "", 1.0) for name in holdout["type"].to_pylist()])
    weights, ratings = (holdout[name].to_numpy() for name in ("weight", "rating"))
    events = Events(
        pairs, type_weights, weights, ratings, holdout["timestamp"].fill_null(NO_TIMESTAMP).to_numpy(), pairs
    )
    return users.dictionary.to_pylist(), items.dictionary.to_pylist(), combine(events, settings.min_rating)
