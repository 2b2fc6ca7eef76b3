"""Where a job trains: in this process, or on the Dask cluster that the settings name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, Protocol

import structlog
from sqlalchemy import make_url

from solver.models.data import Progress
from solver.models.one_class.params import is_blended
from solver.models.params import JobParams
from store.domain.errors import WhyrecError
from store.domain.settings import Settings
from store.sql.database import Database
from worker.matrices.loading import TrainingSet, load_matrices
from worker.matrices.storage import IN_MEMORY, ArrayStorage
from worker.recipes.blended import BlendedRecipe
from worker.recipes.contract import Recipe, recipe_for

ON_SQLITE = (
    "The Dask cluster was not used, since its workers read the events themselves and cannot read SQLite."
    " Move to PostgreSQL, or unset WHYREC_DASK_SCHEDULER."
)

log = structlog.get_logger()


class Loader(Protocol):
    """Reads a dataset at one moment. The pairs that are newer than the revision `fresh_after` are marked."""

    def __call__(
        self, db: Database, dataset_id: int, params: JobParams, progress: Progress, fresh_after: int | None = None
    ) -> TrainingSet: ...


@dataclass(frozen=True)
class TrainingBackend:
    """The recipe that trains a job's model, how its data is read, and where its large arrays are kept."""

    recipe: Recipe[Any, Any]
    load: Loader = load_matrices
    storage: ArrayStorage = IN_MEMORY
    notes: Sequence[str] = ()
    """Sentences for the model's record."""


@contextmanager
def open_training_backend(
    settings: Settings, model: str, params: JobParams, check_cancelled: Callable[[], None]
) -> Iterator[TrainingBackend]:
    """Only `one-class` with user vectors goes to the cluster. One that is out of reach is found out before loading."""
    if not is_blended(params):
        yield TrainingBackend(recipe_for(model, params))
        return
    if not settings.dask_scheduler:
        yield TrainingBackend(BlendedRecipe(recipe_for(model, params), IN_MEMORY))
        return
    if make_url(settings.database).get_backend_name() == "sqlite":
        log.warning("cluster_not_used", cause=ON_SQLITE)
        yield TrainingBackend(BlendedRecipe(recipe_for(model, params), IN_MEMORY), notes=[ON_SQLITE])
        return
    if not find_spec("distributed"):
        raise WhyrecError("WHYREC_DASK_SCHEDULER is set, but Dask is not installed. Install whyrec[dask], or unset it.")
    from worker.cluster.connection import Connection
    from worker.cluster.dataset import ClusterDataset
    from worker.cluster.recipe import ClusterRecipe
    from worker.cluster.signals import count_signals

    storage = ArrayStorage(settings.data_dir / "work")
    with Connection(settings.dask_scheduler, check_cancelled) as connection:
        whole = ClusterDataset(connection, storage)
        recipe = BlendedRecipe(ClusterRecipe(whole), storage, partial(count_signals, whole))
        yield TrainingBackend(recipe, whole.load, storage)
