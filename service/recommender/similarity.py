"""The items and users whose vectors point most nearly the same way as a given one."""

from typing import Any

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.profiles import Visitor
from service.recommender.ranking import best_places, rank
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.scoring.topk import exact_scores
from store.reading.live import created_revisions
from store.sql.tables import no_such, users


def similar_items(context: ServingContext, item_id: str, k: int) -> dict[str, Any]:
    """Where the model knows nothing of the item, popularity answers."""
    loaded = context.loaded
    catalogue = context.catalogue
    own = np.array([context.slot(item_id)])
    selection = catalogue.select()
    if not loaded.snapshot or not (vector := catalogue.vectors(own)[0] - loaded.origin("items")).any():
        popular = rank(loaded, catalogue, None, k, selection, own)
        items = context.entries(popular.slots.tolist(), popular.scores.tolist())
        return {"item_id": item_id, **context.heading(False), "items": items}

    origin = loaded.origin("items")
    cosines = np.zeros(len(selection.allowed))
    trained = np.flatnonzero(selection.trained)
    placed = catalogue.vectors(selection.placed)
    cosines[trained] = _cosines(
        loaded.snapshot.model.item_factors, trained, loaded.item_lengths[trained], origin, vector
    )
    lengths = np.linalg.norm(placed - origin, axis=1)
    cosines[selection.placed] = _cosines(placed, np.arange(len(placed)), lengths, origin, vector)
    others = selection.slots[selection.slots != own[0]]
    best = others[best_places(cosines[others], k, lambda place: catalogue.ids[others[place]])]
    return {
        "item_id": item_id,
        **context.heading(True),
        "items": context.entries(best.tolist(), cosines[best].tolist()),
    }


def similar_users(context: ServingContext, user_id: str, k: int) -> dict[str, Any]:
    """Compare the user as they are now with the users that the model was trained on, and that still exist."""
    loaded = context.loaded
    profile = context.profile(Visitor(user_id))
    if not profile.exists:
        raise no_such(users, user_id)
    found: list[dict[str, Any]] = []
    if loaded.snapshot and profile.taste:
        ids = loaded.snapshot.users.ids
        origin = loaded.origin("users")
        rows = np.flatnonzero(loaded.user_lengths)
        vector = profile.taste.solved.vector - origin
        cosines = _cosines(loaded.snapshot.model.user_factors, rows, loaded.user_lengths[rows], origin, vector)
        wanted = k + 8
        while len(found) < k and wanted // 4 < len(rows) + k:
            places = best_places(cosines, wanted, lambda place: ids.id_at(rows[place]))
            scores = {ids.id_at(rows[place]): float(cosines[place]) for place in places}
            created = created_revisions(context.db, context.dataset, list(scores))
            same = {name for name, revision in created.items() if revision <= context.catalogue.trained_revision}
            found = [{"user_id": name, "score": score} for name, score in scores.items() if name in same - {user_id}]
            wanted *= 4
    return {"user_id": user_id, "model_version": context.model_version, "users": found[:k]}


def _cosines(factors: Matrix, rows: Indices, lengths: Vector, origin: Vector, vector: Vector) -> Vector:
    direction = vector / (np.linalg.norm(vector) or 1)
    products = exact_scores(factors, rows, direction) - origin @ direction
    return np.divide(products, lengths, out=np.zeros(len(rows)), where=lengths > 0).clip(-1, 1)
