"""Where a job trains: in this process, or on the Dask cluster that the settings name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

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


@dataclass(frozen=True)
class TrainingBackend:
    """The recipe that trains a job's model, and where its large arrays are kept."""

    recipe: Recipe[Any, Any]
    storage: ArrayStorage

    def load(
        self, db: Database, dataset_id: int, params: JobParams, progress: Progress, fresh_after: int | None = None
    ) -> TrainingSet:
        return load_matrices(db, dataset_id, params, progress, fresh_after, self.storage)


@contextmanager
def open_training_backend(
    settings: Settings, model: str, params: JobParams, check_cancelled: Callable[[], None]
) -> Iterator[TrainingBackend]:
    """Only `one-class` with user vectors goes to the cluster. One that is out of reach is found out before loading."""
    if not is_blended(params):
        yield TrainingBackend(recipe_for(model, params), IN_MEMORY)
        return
    if not settings.dask_scheduler:
        yield TrainingBackend(BlendedRecipe(recipe_for(model, params), IN_MEMORY), IN_MEMORY)
        return
    if not find_spec("distributed"):
        raise WhyrecError("WHYREC_DASK_SCHEDULER is set, but Dask is not installed. Install whyrec[dask], or unset it.")
    from worker.cluster.connection import Connection
    from worker.cluster.recipe import ClusterRecipe

    storage = ArrayStorage(settings.data_dir / "work")
    with Connection(settings.dask_scheduler, check_cancelled) as connection:
        recipe = ClusterRecipe(connection, storage)
        yield TrainingBackend(BlendedRecipe(recipe, storage), storage)
