"""The items and users whose vectors point most nearly the same way as a given one."""

from typing import Any

import numpy as np

from service.serving.profiles import Visitor
from service.serving.ranking import best_places, rank
from service.serving.scene import Scene
from solver.arrays import Indices, Matrix, Vector
from solver.topk import exact_scores
from store.reading.live import created_revisions
from store.sql.rows import no_such
from store.sql.tables import users


def similar_items(scene: Scene, item_id: str, k: int) -> dict[str, Any]:
    """Where the model knows nothing of the item, popularity answers."""
    stock, catalogue, own = scene.stock, scene.catalogue, np.array([scene.slot(item_id)])
    selection = catalogue.select()
    if not stock.snapshot or not (vector := catalogue.vectors(own)[0] - stock.origin("items")).any():
        popular = rank(stock, catalogue, None, k, selection, own)
        items = scene.entries(popular.slots.tolist(), popular.scores.tolist())
        return {"item_id": item_id, **scene.heading(False), "items": items}

    origin, cosines = stock.origin("items"), np.zeros(len(selection.allowed))
    trained, placed = np.flatnonzero(selection.trained), catalogue.vectors(selection.placed)
    cosines[trained] = _cosines(stock.snapshot.model.item_factors, trained, stock.item_lengths[trained], origin, vector)
    lengths = np.linalg.norm(placed - origin, axis=1)
    cosines[selection.placed] = _cosines(placed, np.arange(len(placed)), lengths, origin, vector)
    others = selection.slots[selection.slots != own[0]]
    best = others[best_places(cosines[others], k, lambda place: catalogue.ids[others[place]])]
    return {"item_id": item_id, **scene.heading(True), "items": scene.entries(best.tolist(), cosines[best].tolist())}


def similar_users(scene: Scene, user_id: str, k: int) -> dict[str, Any]:
    """Compare the user as they are now with the users that the model was trained on, and that still exist."""
    stock, profile = scene.stock, scene.profile(Visitor(user_id))
    if not profile.exists:
        raise no_such(users, user_id)
    found: list[dict[str, Any]] = []
    if stock.snapshot and profile.taste:
        ids, origin, rows = stock.snapshot.users.ids, stock.origin("users"), np.flatnonzero(stock.user_lengths)
        vector = profile.taste.solved.vector - origin
        cosines = _cosines(stock.snapshot.model.user_factors, rows, stock.user_lengths[rows], origin, vector)
        wanted = k + 8
        while len(found) < k and wanted // 4 < len(rows) + k:
            places = best_places(cosines, wanted, lambda place: ids.id_at(rows[place]))
            scores = {ids.id_at(rows[place]): float(cosines[place]) for place in places}
            created = created_revisions(scene.db, scene.dataset, list(scores))
            same = {name for name, revision in created.items() if revision <= scene.catalogue.trained_revision}
            found = [{"user_id": name, "score": score} for name, score in scores.items() if name in same - {user_id}]
            wanted *= 4
    return {"user_id": user_id, "model_version": scene.model_version, "users": found[:k]}


def _cosines(factors: Matrix, rows: Indices, lengths: Vector, origin: Vector, vector: Vector) -> Vector:
    direction = vector / (np.linalg.norm(vector) or 1)
    products = exact_scores(factors, rows, direction) - origin @ direction
    return np.divide(products, lengths, out=np.zeros(len(rows)), where=lengths > 0).clip(-1, 1)
