"""Scoring what the API would serve against interactions that were kept out of the dataset."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.recommender.context import ServingContext
from service.recommender.options import DEFAULTS
from service.recommender.predictions import predict
from service.recommender.rules.resolution import Rules
from service.recommender.strategies.plan import eligible_products
from service.recommender.strategies.registry import for_you
from service.recommender.users import load_user
from solver.evaluation.evaluator import Evaluator
from solver.evaluation.ratings import rmse, spearman
from solver.numerics.arrays import Indices
from solver.scoring.query import Query
from solver.scoring.scorer import Scorer
from solver.scoring.terms import BaselineTerm, ItemScores
from solver.scoring.topk import Selection
from store.domain.errors import InvalidError
from store.domain.feedback import Events, Feedback, fold, numbered, rules_of, seconds_of
from store.domain.records import NO_TIMESTAMP
from store.sql.ignored_users import changed_flags


def evaluate(context: ServingContext, holdout: pa.Table, k: int, progress: Callable[[float], None]) -> dict[str, Any]:
    """It goes by product. One that cannot be served, being unknown, hidden or already seen, counts as missed."""
    catalogue = context.catalogue
    snapshot = context.model.snapshot
    user_ids, item_ids, feedback = _feedback(context, holdout)
    users, items = np.divmod(feedback.pairs, max(len(item_ids), 1))
    result: dict[str, Any] = {"model_version": context.model.number}
    rated = ~np.isnan(feedback.ratings)
    if snapshot.model.rating_range and rated.any():
        pairs = [(user_ids[user], item_ids[item]) for user, item in zip(users[rated], items[rated], strict=True)]
        predicted = predict(context, pairs)
        actual = feedback.ratings[rated]
        result |= {"ratings": len(pairs), "rmse": rmse(predicted, actual), "spearman": spearman(predicted, actual)}
    liked = feedback.weights > 0
    if not liked.any() and "rmse" not in result:
        raise InvalidError("The holdout has no positive interaction to score.")

    indexes = catalogue.indexes_of(item_ids)
    unknown = int(np.count_nonzero(indexes < 0))
    indexes[indexes < 0] = len(catalogue) + np.arange(unknown)
    counts = np.pad(context.model.counts, (0, unknown))
    is_cold = np.pad(context.model.counts == 0, (0, unknown))
    cold = Selection.of(catalogue.listed & (context.model.counts == 0), context.vectors)
    popularity = Scorer(context.vectors, [BaselineTerm("trend", ItemScores(counts.astype(float)), context.vectors)])
    among_all, among_cold = (Evaluator(k, counts, context.model.recommender.trained.users) for _ in range(2))
    rules = Rules(context.passing())
    is_cold_user = []
    asked, starts = np.unique(users[liked], return_index=True)
    for number, answers in zip(asked, np.split(indexes[items[liked]], starts[1:]), strict=False):
        user = load_user(context, Query(user_ids[number]))
        plan = for_you(context, user, DEFAULTS)
        eligible = eligible_products(context, user, plan, rules, DEFAULTS)
        scorer = plan.scorer.plus(plan.aim.price)
        among_all.add({"model": scorer, "popularity": popularity}, eligible, answers)
        if is_cold[answers].any():
            among_cold.add({"model": scorer}, eligible._replace(selection=cold), answers[is_cold[answers]])
        is_cold_user.append(not user.state.feedback.weights.any())
        progress(number / len(user_ids))

    def beside_popularity(questions: Indices) -> dict[str, Any]:
        own, popular = (
            {"users": len(questions), **among_all.measures(name, questions)} for name in ("model", "popularity")
        )
        return own | {"popularity": popular}

    apart = {
        "cold_users": beside_popularity(np.flatnonzero(is_cold_user)),
        "cold_items": {"users": len(among_cold), **among_cold.measures("model")},
    }
    return result | {"k": k} | beside_popularity(np.arange(len(among_all))) | apart


def _feedback(context: ServingContext, holdout: pa.Table) -> tuple[list[str], list[str], Feedback]:
    with context.state.db.read() as connection:
        ignored = [user_id for user_id, flag in changed_flags(connection, context.dataset).items() if flag]
    holdout = holdout.filter(pc.invert(pc.is_in(holdout["user_id"], pa.array(ignored, pa.string()))))
    users, items = (pc.dictionary_encode(holdout[name].combine_chunks()) for name in ("user_id", "item_id"))
    product_ids, products = numbered(_product_ids(context, items.dictionary.to_pylist()))
    pairs = users.indices.to_numpy().astype(np.int64) * len(product_ids) + products[items.indices.to_numpy()]
    type_names, types = numbered(holdout["type"].fill_null("").to_pylist())
    weights, ratings = (holdout[name].to_numpy() for name in ("weight", "rating"))
    times = seconds_of(holdout["timestamp"].fill_null(NO_TIMESTAMP).to_numpy())
    feedback = fold(Events(pairs, types, weights, ratings, times), rules_of(context.dataset.meanings, type_names))
    return users.dictionary.to_pylist(), list(product_ids), feedback


def _product_ids(context: ServingContext, item_ids: list[str]) -> list[str]:
    catalogue = context.catalogue
    products = catalogue.products.of(catalogue.indexes_of(item_ids)).tolist()
    return [catalogue.ids[product] if product >= 0 else name for name, product in zip(item_ids, products, strict=True)]
