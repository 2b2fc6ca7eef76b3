"""Where a recommendation is worked out: on the event loop if it is sure to be quick, else on a thread.

Handing a small request to a thread, and passing the interpreter's lock to and fro, costs as much as answering it.
Searching a large catalogue needs no such lock, so that goes to a queue with one thread for each core. Whatever may
wait or run long must hold up neither, and gets a thread of its own: a model to load, items to take in, a new filter, a
long history or a long list. The same function answers in all three places.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from starlette.concurrency import run_in_threadpool

from service.inventory.shelf import Shelf
from service.serving.profiles import Visitor
from service.serving.recommendations import Wishes, recommend
from service.serving.scene import Scene
from solver.threads import available_threads
from store.reading.live import StoredUser, read_small_user
from store.sql.datasets import Dataset

MOST_FACTORS = 2**24
"""Items times rank, where a rank under `_LEAST_RANK` counts as that."""
MOST_ROWS = 2_000
"""Of ids in the request, and of events and friends; where they are explained, for each item of the list."""
MOST_K = 100
_LEAST_RANK = 256

_searchers = ThreadPoolExecutor(available_threads(), thread_name_prefix="searcher")


async def answer(shelf: Shelf, dataset: Dataset, visitor: Visitor, wishes: Wishes) -> dict[str, Any]:
    scene, most = Scene.at_hand(shelf, dataset), MOST_ROWS // (wishes.k if wishes.explain else 1)
    if scene and _is_light(scene, visitor, wishes, most) and (stored := await _small_user(scene, visitor, most)):
        if _factors(scene) <= MOST_FACTORS:
            return recommend(scene, visitor, wishes, stored)
        search = partial(recommend, scene, visitor, wishes, stored)
        return await asyncio.get_running_loop().run_in_executor(_searchers, search)
    return await run_in_threadpool(lambda: recommend(Scene.of(shelf, dataset), visitor, wishes))


def _is_light(scene: Scene, visitor: Visitor, wishes: Wishes, most: int) -> bool:
    named = visitor.history, visitor.without, wishes.exclude, wishes.candidates or ()
    return (
        wishes.k <= MOST_K
        and sum(map(len, named)) <= most
        and not (wishes.diversity or visitor.friends or visitor.features)
        and scene.catalogue.has_selected(wishes.filter)
    )


def _factors(scene: Scene) -> int:
    return len(scene.catalogue.exists) * max(scene.catalogue.placed.shape[1], _LEAST_RANK)


async def _small_user(scene: Scene, visitor: Visitor, most: int) -> StoredUser | None:
    if visitor.user_id is None:
        return StoredUser()
    return await read_small_user(scene.db, scene.dataset, visitor.user_id, most)
