"""Where a request is worked out: on the event loop while it is cheap, and otherwise on a thread.

Its steps say what they will cost, through `service.state.costs`. A request that waits for an update takes no thread.
Costly requests share a few threads, since more would only take turns at the interpreter's lock with the loop. No caller
gets over a third of those, and no dataset over two thirds.
"""

import asyncio
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import TypeAlias, TypeVar
from weakref import WeakValueDictionary

from service.models.model_cache import ModelCache
from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.state.background import Traffic
from service.state.costs import MustWaitError, TooCostlyError, attempt
from service.state.users import StoredUser
from solver.numerics.threads import available_threads
from solver.scoring.query import Query
from store.sql.datasets import Dataset

Result = TypeVar("Result")
Step: TypeAlias = Callable[[ServingContext, Query, RankingOptions, StoredUser | None], Result]

LOOP_MICROSECONDS = 3_000
"""What one request may spend on the event loop."""
THREADS_PER_CALLER = available_threads()

_threads = ThreadPoolExecutor(3 * THREADS_PER_CALLER, thread_name_prefix="request")
_turns: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()


async def answer(
    step: Step[Result],
    models: ModelCache,
    dataset: Dataset,
    query: Query,
    options: RankingOptions,
    version: int | None,
    caller: Hashable,
) -> Result:
    """Return what a function of the pipeline makes of one request, with a version or with None the active model."""
    Traffic.seen_at = time.monotonic()
    version = None if version == dataset.active_model else version
    held = models.of(dataset)
    if options.explain or held.reads_events:
        await held.state.follow_if_quick(dataset)
    context = await run(partial(ServingContext.of, held, dataset, version), dataset.id, caller)
    stored = await context.state.users.get_if_quick(dataset, query.user_id)
    if options.fatigue:
        options = options.changed(visit=await context.state.visits.get_if_quick(dataset, query))
    return await run(partial(step, context, query, options, stored), dataset.id, caller)


async def run(work: Callable[[], Result], dataset_id: int, caller: Hashable) -> Result:
    """Return the result of some work, which may be begun several times."""
    is_costly = False
    while True:
        try:
            if not is_costly:
                with attempt(LOOP_MICROSECONDS):
                    return work()
            own = _turns.setdefault((dataset_id, caller), asyncio.Semaphore(THREADS_PER_CALLER))
            async with own, _turns.setdefault(dataset_id, asyncio.Semaphore(2 * THREADS_PER_CALLER)):
                return await asyncio.wrap_future(_threads.submit(copy_context().run, attempt()(work)))
        except TooCostlyError:
            is_costly = True
        except MustWaitError as waiting:
            await waiting.wait()
