"""The items that are most like a given one, and the users whose taste is most like a given one's."""

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.replies import ScoredUser, SimilarItems, SimilarUsers
from service.recommender.users import load_user
from solver.models.item_table import ItemTable
from solver.models.sequence import TOGETHER, SequenceSignal
from solver.numerics.arrays import Indices, Vector
from solver.scoring.query import Query
from solver.scoring.topk import Eligible, Ranked
from solver.scoring.vectors import exact_scores
from store.reading.live import created_revisions
from store.sql.tables import no_such, users

TASTE_WEIGHT = 0.3
TOGETHER_WEIGHT = 0.3
TEXT_WEIGHT = 0.4
HALF_TRUSTED = 5
"""An item's vector, and what people had with it, count by half when this many users have it."""


def similar_items(context: ServingContext, item_id: str, k: int) -> SimilarItems:
    """Return the items that are most alike. Where the model knows nothing of the item, popularity answers."""
    own = np.array([context.item_index(item_id)])
    vectors = context.catalogue.vectors
    selection = context.catalogue.select()
    others = selection.items[selection.items != own[0]]
    if SequenceSignal.name in context.model.snapshot.blend.arrays:
        likeness = _blended_likeness(context, own, others)
    else:
        likeness = _item_cosines(context, own, others, context.model.origin(context.model.snapshot.items))
    if likeness is None:
        popular = context.baseline().top_k(Eligible(selection, own), k)
        return {"item_id": item_id, **context.source(False), "items": context.scored_items(popular)}
    best = Ranked(others, likeness).at(_best_places(likeness, vectors.tie_ranks[others], k))
    return {"item_id": item_id, **context.source(True), "items": context.scored_items(best)}


def _blended_likeness(context: ServingContext, own: Indices, others: Indices) -> Vector | None:
    """Return a weighted mean of the cosine of taste, how often people had both, and the cosine of text.

    The first two count by how many users they rest on. An item with no events is compared by its text, or failing that
    by where its features put it, apart from the average item.
    """
    snapshot = context.model.snapshot
    size = len(context.catalogue.vectors)
    counts = np.pad(snapshot.items.counts, (0, size - len(snapshot.items.counts)))
    trust = np.sqrt(counts / (counts + HALF_TRUSTED))
    text = context.catalogue.late_text.neighbours(own, size).toarray()[0, others].astype(np.float64)
    if not counts[own[0]]:
        centre = snapshot.items.groups.split.mean
        by_features = _item_cosines(context, own, others, centre)
        if by_features is None:
            return text if text.any() else None
        return 0.9 * text + 0.1 * by_features if text.any() else by_features
    taste = _item_cosines(context, own, others, context.model.origin(snapshot.items))
    together = (
        ItemTable.unpack(snapshot.blend.arrays[SequenceSignal.name]).rows(own, size, TOGETHER).toarray()[0, others]
    )
    by_people = TOGETHER_WEIGHT * together / (together.max(initial=0) or 1)
    by_people = trust[own[0]] * trust[others] * (by_people + TASTE_WEIGHT * (0 if taste is None else taste))
    return (by_people + TEXT_WEIGHT * text) / (1 if text.any() else 1 - TEXT_WEIGHT)


def _item_cosines(context: ServingContext, own: Indices, others: Indices, origin: Vector) -> Vector | None:
    """Return the cosines of the vectors as seen from an origin, or None if the item has no vector."""
    vectors = context.catalogue.vectors
    vector = vectors.take(own)[0]
    if not vector.any() or not (vector - origin).any():
        return None
    is_cold = vectors.cold_rows[others] >= 0
    lengths = np.empty(len(others))
    lengths[~is_cold] = context.model.item_lengths(origin)[others[~is_cold]]
    lengths[is_cold] = np.linalg.norm(vectors.take(others[is_cold]) - origin, axis=1)
    direction = _unit(vector - origin)
    return _cosines(vectors.dot(others, direction) - origin @ direction, lengths)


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
