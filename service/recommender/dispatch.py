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

from service.loaded.model_cache import ModelCache
from service.recommender.context import ServingContext
from service.recommender.profiles import Visitor
from service.recommender.recommendations import RankingOptions, recommend
from solver.numerics.threads import available_threads
from store.reading.live import StoredUser, read_small_user
from store.sql.datasets import Dataset

MOST_FACTORS = 2**24
"""Items times rank, where a rank under `_LEAST_RANK` counts as that."""
MOST_ROWS = 2_000
"""Of ids in the request, and of events and friends; where they are explained, for each item of the list."""
MOST_K = 100
_LEAST_RANK = 256

_searchers = ThreadPoolExecutor(available_threads(), thread_name_prefix="searcher")


async def answer(models: ModelCache, dataset: Dataset, visitor: Visitor, options: RankingOptions) -> dict[str, Any]:
    context = ServingContext.get_if_loaded(models, dataset)
    most = MOST_ROWS // (options.k if options.explain else 1)
    if context and _is_light(context, visitor, options, most) and (stored := await _small_user(context, visitor, most)):
        if _factors(context) <= MOST_FACTORS:
            return recommend(context, visitor, options, stored)
        search = partial(recommend, context, visitor, options, stored)
        return await asyncio.get_running_loop().run_in_executor(_searchers, search)
    return await run_in_threadpool(lambda: recommend(ServingContext.of(models, dataset), visitor, options))


def _is_light(context: ServingContext, visitor: Visitor, options: RankingOptions, most: int) -> bool:
    named = visitor.history, visitor.without, options.exclude, options.candidates or ()
    return (
        options.k <= MOST_K
        and sum(map(len, named)) <= most
        and not (options.diversity or visitor.friends or visitor.features)
        and context.catalogue.has_selected(options.filter)
    )


def _factors(context: ServingContext) -> int:
    return len(context.catalogue.exists) * max(context.catalogue.placed.shape[1], _LEAST_RANK)


async def _small_user(context: ServingContext, visitor: Visitor, most: int) -> StoredUser | None:
    if visitor.user_id is None:
        return StoredUser()
    return await read_small_user(context.db, context.dataset, visitor.user_id, most)
