"""The routes that show and activate model versions."""

from service.http.dependencies import Db, ExistingDataset, Models
from service.http.routing import guarded_router
from service.recommender import insights
from service.recommender.context import ServingContext
from service.recommender.insights import Affinities, Biases, ComponentNorms
from service.schemas.models import ModelList, Serial
from store.training import versions
from store.training.model_record import ModelRecord
from store.training.staging import staged

router = guarded_router("Models")


@router.get("/models")
def list_models(dataset: ExistingDataset, db: Db) -> ModelList:
    """List the versions that are kept, the newest first."""
    return ModelList(models=[version.describe(dataset) for version in versions.list_versions(db, dataset)])


@router.get("/models/{version}")
def get_model(dataset: ExistingDataset, db: Db, version: Serial) -> ModelRecord:
    """One version's parameters, metrics and timings."""
    return versions.get_version(db, dataset, version).describe(dataset)


@router.post("/models/{version}/activate")
def activate_model(dataset: ExistingDataset, db: Db, version: Serial) -> ModelRecord:
    """Serve this version from the next request on. An older one is a rollback, which the schedule does not undo.

    A rollback holds until a job that is asked for later succeeds, or the version that was left is activated. A job that
    was asked for earlier runs to its end, but its model is not activated.
    """
    with staged(db, dataset, versions.get_version(db, dataset, version)):
        return versions.activate_version(db, dataset, version)


@router.get("/models/{version}/components")
def get_components(dataset: ExistingDataset, models: Models, version: Serial) -> ComponentNorms:
    """How much each of the nine components matters over all users and items."""
    return insights.component_norms(ServingContext.of(models.of(dataset), dataset, version))


@router.get("/models/{version}/affinities")
def get_affinities(dataset: ExistingDataset, models: Models, version: Serial) -> Affinities:
    """How much more, or less, each group of users likes each group of items than both groups' averages suggest."""
    return insights.affinities(ServingContext.of(models.of(dataset), dataset, version))


@router.get("/models/{version}/biases")
def get_biases(dataset: ExistingDataset, models: Models, version: Serial) -> Biases:
    """How far users' and items' mean scores lie from the overall mean."""
    return insights.biases(ServingContext.of(models.of(dataset), dataset, version))
