from typing import Any

from service.http.dependencies import Db, ExistingDataset, Models
from service.http.routing import guarded_router
from service.recommender.explaining import insights
from service.schemas.models import Affinities, Biases, ComponentNorms, ModelList, ModelRecord, Serial
from store.training import versions

router = guarded_router("Models")


@router.get("/models", response_model=ModelList)
def list_models(dataset: ExistingDataset, db: Db) -> Any:
    """List the versions that are kept, the newest first."""
    return {"models": [version.describe(dataset) for version in versions.list_versions(db, dataset)]}


@router.get("/models/{version}", response_model=ModelRecord)
def get_model(dataset: ExistingDataset, db: Db, version: Serial) -> Any:
    """One version's parameters, metrics and timings."""
    return versions.get_version(db, dataset, version).describe(dataset)


@router.post("/models/{version}/activate", response_model=ModelRecord)
def activate_model(dataset: ExistingDataset, db: Db, version: Serial) -> Any:
    """Serve this version from the next request on. This is how to roll back."""
    return versions.activate_version(db, dataset, version)


@router.get("/models/{version}/components", response_model=ComponentNorms)
def get_components(dataset: ExistingDataset, models: Models, version: Serial) -> Any:
    """How much each of the nine components matters over all users and items."""
    return insights.component_norms(insights.open_version(models, dataset, version))


@router.get("/models/{version}/affinities", response_model=Affinities)
def get_affinities(dataset: ExistingDataset, models: Models, version: Serial) -> Any:
    """How much more, or less, each group of users likes each group of items than both groups' averages suggest."""
    return insights.affinities(insights.open_version(models, dataset, version))


@router.get("/models/{version}/biases", response_model=Biases)
def get_biases(dataset: ExistingDataset, models: Models, version: Serial) -> Any:
    """How far users' and items' mean scores lie from the overall mean."""
    return insights.biases(insights.open_version(models, dataset, version))
