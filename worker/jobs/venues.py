"""Where a job trains: in this process, or on the Dask cluster that the settings name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from solver.one_class.params import OneClassParams
from solver.params import JobParams
from store.errors import WhyrecError
from store.settings import Settings
from worker.jobs.columns import IN_MEMORY, Room
from worker.recipes.registry import recipe_for


@dataclass(frozen=True)
class Venue:
    recipe: Any
    """Has `train` and `estimate_bytes`."""
    room: Room


@contextmanager
def open_venue(settings: Settings, model: str, params: JobParams, pulse: Callable[[], None]) -> Iterator[Venue]:
    """Only `one-class` with user vectors goes to the cluster. One that is out of reach is found out before loading."""
    if not (settings.dask_scheduler and isinstance(params, OneClassParams) and params.user_vectors):
        yield Venue(recipe_for(model, params), IN_MEMORY)
        return
    if not find_spec("distributed"):
        raise WhyrecError("WHYREC_DASK_SCHEDULER is set, but Dask is not installed. Install whyrec[dask], or unset it.")
    from worker.cluster.connection import Connection
    from worker.cluster.recipe import ClusterRecipe

    room = Room(settings.data_dir / "work")
    with Connection(settings.dask_scheduler, pulse) as connection:
        yield Venue(ClusterRecipe(connection, room, pulse), room)
