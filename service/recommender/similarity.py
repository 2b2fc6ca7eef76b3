"""The items and users whose vectors point most nearly the same way as a given one."""

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.replies import ScoredUser, SimilarItems, SimilarUsers
from service.recommender.users import load_user
from solver.numerics.arrays import Indices, Vector
from solver.scoring.query import Query
from solver.scoring.topk import Eligible, Ranked
from solver.scoring.vectors import exact_scores
from store.reading.live import created_revisions
from store.sql.tables import no_such, users


def similar_items(context: ServingContext, item_id: str, k: int) -> SimilarItems:
    """Return the items of highest cosine. Where the model knows nothing of the item, popularity answers."""
    vectors = context.catalogue.vectors
    own = np.array([context.item_index(item_id)])
    selection = context.catalogue.select()
    origin = context.model.origin(context.model.snapshot.items)
    vector = vectors.take(own)[0] - origin
    if not vector.any():
        popular = context.baseline().top_k(Eligible(selection, own), k)
        return {"item_id": item_id, **context.source(False), "items": context.scored_items(popular)}
    others = selection.items[selection.items != own[0]]
    is_cold = vectors.cold_rows[others] >= 0
    lengths = np.empty(len(others))
    lengths[~is_cold] = context.model.item_lengths[others[~is_cold]]
    lengths[is_cold] = np.linalg.norm(vectors.take(others[is_cold]) - origin, axis=1)
    direction = _unit(vector)
    cosines = _cosines(vectors.dot(others, direction) - origin @ direction, lengths)
    best = Ranked(others, cosines).at(_best_places(cosines, vectors.tie_ranks[others], k))
    return {"item_id": item_id, **context.source(True), "items": context.scored_items(best)}


def similar_users(context: ServingContext, user_id: str, k: int) -> SimilarUsers:
    """Compare the user as they are now with the users that the model was trained on, and that still exist."""
    model = context.model
    user = load_user(context, Query(user_id))
    if not user.exists:
        raise no_such(users, user_id)
    found: list[ScoredUser] = []
    if folded_in := model.recommender.fold_in(context.catalogue.vectors, user.state):
        ids = model.snapshot.users.ids
        origin = model.origin(model.snapshot.users)
        rows = np.flatnonzero(model.user_lengths)
        direction = _unit(folded_in.vector - origin)
        products = exact_scores(model.snapshot.model.user_factors, rows, direction) - origin @ direction
        cosines = _cosines(products, model.user_lengths[rows])
        wanted = k + 8
        while len(found) < k and wanted // 4 < len(rows) + k:
            scores = {ids.id_at(rows[place]): float(cosines[place]) for place in _best_places(cosines, rows, wanted)}
            created = created_revisions(context.db, context.dataset, list(scores))
            same = {name for name, revision in created.items() if revision <= context.catalogue.trained_revision}
            found = [{"user_id": name, "score": score} for name, score in scores.items() if name in same - {user_id}]
            wanted *= 4
    return {"user_id": user_id, "model_version": model.number, "users": found[:k]}


def _unit(vector: Vector) -> Vector:
    return vector / (np.linalg.norm(vector) or 1)


def _cosines(products: Vector, lengths: Vector) -> Vector:
    return np.divide(products, lengths, out=np.zeros(len(products)), where=lengths > 0).clip(-1, 1)


def _best_places(scores: Vector, tie_ranks: Indices, k: int) -> Indices:
    """Return the places of the k highest scores, best first."""
    places = np.flatnonzero(scores >= np.partition(scores, -k)[-k]) if len(scores) > k else np.arange(len(scores))
    return places[np.lexsort((tie_ranks[places], -scores[places]))[:k]]
