"""Requests a second and latency beside implicit, on the same factors and number of processes.

implicit is run on the event loop, on threads and with two BLAS threads, and the fastest counts. whyrec's filter passes
nine items in ten. With 16 connections, the latencies are mostly time in the queue.
"""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from benchmarks.serving import servers, stores
from benchmarks.serving.load import AFRESH, Figures, Load, ask_once_for_each, asking, drive
from service.backend import open_backend
from solver.numerics.threads import available_threads
from store.domain.settings import Settings

HEADER = "Processes", "Server", "Requests/s", "p50, ms", "p99, ms", "Against implicit's best"
WARMED_USERS = 30_000


def compare(databases: Mapping[str, Settings], processes: int, seconds: int, rounds: int) -> Iterator[list[object]]:
    """The servers take turns, so that a slow spell of the machine falls on all. Figures are medians of the rounds."""
    original = databases["SQLite"]
    user_ids = stores.user_ids(original)
    with ExitStack() as stack:
        peers = implicit_loads(stack, original, user_ids, processes)
        ours = {
            f"whyrec, {name}": (stack.enter_context(servers.whyrec(settings, processes)), asking(user_ids))
            for name, settings in databases.items()
        }
        first, _ = next(iter(ours.values()))
        ours["whyrec, SQLite, every user solved afresh"] = first, asking(user_ids, **AFRESH)
        loads = peers | ours
        for load in loads.values():
            drive(*load, 1)
        for server in {server.port: server for server, _ in ours.values()}.values():
            ask_once_for_each(server, user_ids[:WARMED_USERS], 2 * processes - 1)
        measured = [{name: drive(*load, seconds) for name, load in loads.items()} for _ in range(rounds)]
    figures = {name: Figures.median_of([each[name] for each in measured]) for name in loads}
    best = max(figures[name].per_second for name in peers)
    for name, found in figures.items():
        yield [processes, name, *found.cells(), f"{found.per_second / best:.2f}" if name in ours else ""]


def implicit_loads(stack: ExitStack, original: Settings, user_ids: Sequence[str], processes: int) -> dict[str, Load]:
    """Start implicit's servers, and return a load for each way of running it."""
    cores = available_threads() // processes
    model = f"{stack.enter_context(tempfile.TemporaryDirectory())}/model.npz"
    _save_for_peer(original, model)
    on_loop, on_threads = ([f"GET /{route}?user_id={name} " for name in user_ids] for route in ("loop", "threads"))
    single = stack.enter_context(servers.peer(model, processes, 1))
    peers = {"implicit, on the event loop": (single, on_loop), "implicit, on threads": (single, on_threads)}
    if cores > 1:
        wide = stack.enter_context(servers.peer(model, processes, cores))
        peers[f"implicit, on the event loop, {cores} BLAS threads"] = wide, on_loop
    return peers


def _save_for_peer(settings: Settings, file: str) -> None:
    with open_backend(settings) as backend:
        snapshot = backend.context(stores.DATASET).model.loaded.read_whole()
    users, items = zip(*stores.select(settings, "SELECT user_id, item_id FROM interactions GROUP BY 1, 2"), strict=True)
    np.savez(
        file,
        user_factors=snapshot.model.user_factors,
        item_factors=snapshot.model.item_factors,
        user_ids=snapshot.users.ids.ids(),
        item_ids=snapshot.items.ids.ids(),
        pairs=np.column_stack([snapshot.users.ids.rows_of(users), snapshot.items.ids.rows_of(items)]),
    )
