from typing import Any

from fastapi import Request

from service.http.access import Access, requires
from service.http.dependencies import DatasetName, Db, ExistingDataset
from service.http.routing import guarded_router
from service.schemas.records import DatasetDetails, DatasetList
from store.domain.dataset_settings import DatasetSettings
from store.sql import datasets

router = guarded_router("Datasets", "/v1/datasets")


@router.get("", response_model=DatasetList)
def list_datasets(request: Request, db: Db) -> Any:
    """List the datasets that the key may read."""
    verified = request.state.verified_key
    readable = [found for found in datasets.list_datasets(db) if not verified or verified.dataset.id == found.id]
    return {"datasets": readable, "role": verified.role.value if verified else "admin"}


@router.get("/{dataset}", response_model=DatasetDetails)
def get_dataset(dataset: ExistingDataset, db: Db) -> Any:
    """A dataset's counts, settings and active model."""
    return datasets.describe_dataset(db, dataset)


@router.patch("/{dataset}", response_model=DatasetDetails)
def change_settings(name: DatasetName, db: Db, changes: DatasetSettings) -> Any:
    """Replace the settings that are named, and keep the others."""
    changed = datasets.change_settings(db, name, changes.model_dump(mode="json", include=changes.model_fields_set))
    return datasets.describe_dataset(db, changed)


@router.delete("/{dataset}", status_code=204, openapi_extra=requires(Access.ADMIN))
def delete_dataset(dataset: ExistingDataset, db: Db) -> None:
    """Delete a dataset with its records, jobs, models and keys."""
    datasets.delete_dataset(db, dataset)
