"""The users whose taste is most like a given one's."""

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.replies import ScoredUser, SimilarUsers
from service.recommender.users import load_user
from solver.numerics.arrays import Indices, Vector
from solver.scoring.query import Query
from solver.scoring.vectors import exact_scores
from store.reading.live import created_revisions
from store.sql.tables import no_such, users


def similar_users(context: ServingContext, user_id: str, k: int) -> SimilarUsers:
    """Compare the user as they are now with the users that the model was trained on, and that still exist."""
    model = context.model.loaded
    user = load_user(context, Query(user_id))
    if not user.exists:
        raise no_such(users, user_id)
    found: list[ScoredUser] = []
    if folded_in := context.model.recommender.fold_in(context.vectors, user.state):
        ids = model.snapshot.users.ids
        origin = model.origin(model.snapshot.users)
        rows = np.flatnonzero(model.user_lengths)
        direction = _unit(folded_in.vector - origin)
        products = exact_scores(model.user_factors, rows, direction) - origin @ direction
        cosines = _cosines(products, model.user_lengths[rows])
        wanted = k + 8
        while len(found) < k and wanted // 4 < len(rows) + k:
            scores = {ids.id_at(rows[place]): float(cosines[place]) for place in _best_places(cosines, rows, wanted)}
            created = created_revisions(context.state.db, context.dataset, list(scores))
            same = {name for name, revision in created.items() if revision <= model.revision}
            found = [{"user_id": name, "score": score} for name, score in scores.items() if name in same - {user_id}]
            wanted *= 4
    return {"user_id": user_id, "model_version": context.model.number, "users": found[:k]}


def _unit(vector: Vector) -> Vector:
    return vector / (np.linalg.norm(vector) or 1)


def _cosines(products: Vector, lengths: Vector) -> Vector:
    return np.divide(products, lengths, out=np.zeros(len(products)), where=lengths > 0).clip(-1, 1)


def _best_places(scores: Vector, tie_ranks: Indices, k: int) -> Indices:
    """Return the places of the k highest scores, best first."""
    places = np.flatnonzero(scores >= np.partition(scores, -k)[-k]) if len(scores) > k else np.arange(len(scores))
    return places[np.lexsort((tie_ranks[places], -scores[places]))[:k]]
