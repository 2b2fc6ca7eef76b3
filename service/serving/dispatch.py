"""Where a recommendation is worked out: on the event loop if it is sure to be quick, else on a thread.

Handing a small request to a thread, and passing the interpreter's lock to and fro, costs as much as answering it.
Whatever may wait or run long must not hold up the loop: a model to load, items to take in, a new filter, a large
catalogue, a long history or a long list. The same function answers in both places.
"""

from typing import Any

from starlette.concurrency import run_in_threadpool

from service.serving.profiles import Visitor
from service.serving.recommendations import Wishes, recommend
from service.serving.scene import Scene
from service.serving.shelf import Shelf
from store.reading.live import StoredUser, read_small_user
from store.sql.datasets import Dataset

MOST_FACTORS = 2**26
"""Items times rank, where a rank under `_LEAST_RANK` counts as that."""
MOST_ROWS = 2_000
"""Of ids in the request, and of events and friends; where they are explained, for each item of the list."""
MOST_K = 100
_LEAST_RANK = 256


async def answer(shelf: Shelf, dataset: Dataset, visitor: Visitor, wishes: Wishes) -> dict[str, Any]:
    scene, most = Scene.at_hand(shelf, dataset), MOST_ROWS // (wishes.k if wishes.explain else 1)
    if scene and _is_light(scene, visitor, wishes, most) and (stored := await _small_user(scene, visitor, most)):
        return recommend(scene, visitor, wishes, stored)
    return await run_in_threadpool(lambda: recommend(Scene.of(shelf, dataset), visitor, wishes))


def _is_light(scene: Scene, visitor: Visitor, wishes: Wishes, most: int) -> bool:
    catalogue = scene.catalogue
    named = visitor.history, visitor.without, wishes.exclude, wishes.candidates or ()
    return (
        len(catalogue.exists) * max(catalogue.placed.shape[1], _LEAST_RANK) <= MOST_FACTORS
        and wishes.k <= MOST_K
        and sum(map(len, named)) <= most
        and not (wishes.diversity or visitor.friends or visitor.features)
        and catalogue.has_selected(wishes.filter)
    )


async def _small_user(scene: Scene, visitor: Visitor, most: int) -> StoredUser | None:
    if visitor.user_id is None:
        return StoredUser()
    asked = scene.db, scene.dataset, visitor.user_id, most
    return read_small_user(*asked) if scene.db.is_sqlite else await run_in_threadpool(read_small_user, *asked)
