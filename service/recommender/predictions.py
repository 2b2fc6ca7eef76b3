"""Answers about given users and items, with no ranking: scores of pairs, and completed features."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from service.models.model_cache import ModelCache
from service.recommender.context import ServingContext
from service.recommender.explanations.explanations import explain
from service.recommender.options import DEFAULTS
from service.recommender.replies import CompletedValue, Completions, ExplainedScore
from service.recommender.rules.own_items import personal_scorer
from service.recommender.users import load_user
from service.state.background import paced
from solver.numerics.arrays import Vector
from solver.scoring.query import Neighbours, Query
from solver.scoring.topk import Ranked
from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.reading.listings import get_entity
from store.sql.datasets import Dataset


def explain_pair(context: ServingContext, user_id: str, item_id: str, max_evidence: int) -> ExplainedScore:
    """Return one user's score for one item, with its explanation."""
    product = np.array([context.product_index(item_id)])
    user = load_user(context, Query(user_id))
    scorer = personal_scorer(context, user)
    scored = Ranked(product, scorer.score(product))
    return {
        "user_id": user_id,
        **context.source(scorer.is_personal),
        **context.scored_items(scored._replace(items=np.array([context.item_index(item_id)])))[0],
        "explanation": explain(context, user, scorer, product, DEFAULTS.changed(max_evidence=max_evidence))[0],
    }


def predict(context: ServingContext, pairs: Sequence[tuple[str, str]]) -> Vector:
    """Score (user, item) pairs. An unknown item counts as one of which nothing is known.

    A rating model takes an unknown user for the average one, and keeps within the range of the ratings that it saw.
    """
    snapshot = context.model.snapshot
    items = context.catalogue.products.of(context.catalogue.indexes_of([item_id for _, item_id in pairs]))
    bounds = snapshot.model.rating_range
    no_neighbours = Neighbours.none(snapshot.model.item_factors.shape[1])
    unknown_item = snapshot.model.place_item(no_neighbours, snapshot.items.feature_row(-1, {}, None))
    places_of: dict[str, list[int]] = defaultdict(list)
    for place, (user_id, _) in enumerate(pairs):
        places_of[user_id].append(place)
    scores = np.zeros(len(pairs))
    for user_id, listed in paced(places_of.items()):
        scorer = personal_scorer(context, load_user(context, Query(user_id)))
        places = np.array(listed)
        known = places[items[places] >= 0]
        if bounds and not len(scorer.vector):
            average_user = snapshot.users.groups.split.mean
            scores[places] = unknown_item @ average_user
            scores[known] = scorer.vectors.dot(items[known], average_user)
        else:
            scores[places] = unknown_item @ scorer.vector if len(scorer.vector) else 0
            scores[known] = scorer.score(items[known])
    return scores.clip(*bounds) if bounds else scores


def complete(models: ModelCache, dataset: Dataset, user_id: str | None, item_id: str | None) -> Completions:
    """Return a user's or an item's features, with the gaps filled by the active joint completion, if there is one."""
    if (user_id is None) == (item_id is None):
        raise InvalidError("Give either user_id or item_id.")
    kind = Kind.ITEMS if user_id is None else Kind.USERS
    given = get_entity(models.snapshots.db, dataset, kind, user_id or item_id or "")["features"]
    features: dict[str, CompletedValue] = {name: {"value": value, "inferred": False} for name, value in given.items()}
    loaded = models.of(dataset).completion(dataset)
    if loaded and (completer := loaded.completion.tables.get(kind.value)):
        for name, guess in completer.infer(given).items():
            features[name] = {"value": guess.value, "inferred": True}
            if guess.confidence is not None:
                features[name]["confidence"] = guess.confidence
    return {"model_version": loaded.number if loaded else None, "features": dict(sorted(features.items()))}
