"""Routes that list, describe, check, configure and delete datasets."""

from fastapi import Request

from service.http.access import Access, requires
from service.http.dependencies import DatasetName, Db, ExistingDataset, Models
from service.http.routing import guarded_router
from service.schemas.records import DatasetDetails, DatasetList, DatasetSummary
from store.domain.dataset_settings import DatasetSettings
from store.domain.errors import ForbiddenError
from store.domain.event_types import check_spellings
from store.embeddings.model_files import check_model
from store.reading import data_checks
from store.sql import datasets
from store.sql.stored_types import count_types
from store.writing import deletes

router = guarded_router("Datasets", "/v1/datasets")


@router.get("")
def list_datasets(request: Request, db: Db, models: Models) -> DatasetList:
    """List the datasets that the key may read."""
    verified = request.state.verified_key
    readable = [found for found in datasets.list_datasets(db) if not verified or verified.dataset.id == found.id]
    summaries = [DatasetSummary.model_validate(found, from_attributes=True) for found in readable]
    errors = {found.name: error for found in readable if (error := models.load_error(found))}
    return DatasetList(datasets=summaries, role=verified.role.value if verified else "admin", load_errors=errors)


@router.get("/{dataset}")
def get_dataset(dataset: ExistingDataset, db: Db) -> DatasetDetails:
    """A dataset's counts, event types, settings and active model."""
    return DatasetDetails.of(dataset, datasets.count_records(db, dataset), count_types(db, dataset))


@router.get("/{dataset}/data-checks")
def check_data(dataset: ExistingDataset, db: Db) -> data_checks.DataChecks:
    """Look for common faults in the data, and say what to do about each. A large dataset is sampled.

    `events_per_user` fails if over half of the users have under 3 events. `event_times`, `item_titles` and
    `known_items` fail if over a tenth of the events have no time, of the items no title, or of the events no described
    item. `event_types` fails if a type's meaning had to be guessed. `fresh_model` fails if the model has missed a tenth
    of the events, or is a week old and has missed any. `visitor_addresses` fails if most of a week's anonymous events
    are `own_only`.

    The sample is the first and the last 10,000 rows by id, so its shares are only a guide.
    """
    return data_checks.check_data(db, dataset)


@router.patch("/{dataset}")
def change_settings(request: Request, name: DatasetName, db: Db, changes: DatasetSettings) -> DatasetDetails:
    """Replace the settings that are named, and keep the others."""
    check_spellings(changes)
    if key := request.state.verified_key:
        _check_reports_stay(key.dataset, changes)
    if changes.text_model and not (key and changes.text_model == key.dataset.settings.text_model):
        if key:
            raise ForbiddenError("text_model: the servers download and run it, so naming one needs the admin key.")
        check_model(changes.text_model)
    changed = datasets.change_settings(db, name, changes.model_dump(mode="json", include=changes.model_fields_set))
    return DatasetDetails.of(changed, datasets.count_records(db, changed), count_types(db, changed))


@router.delete("/{dataset}", status_code=204, openapi_extra=requires(Access.ADMIN))
def delete_dataset(dataset: ExistingDataset, db: Db) -> None:
    """Delete a dataset with its records, jobs, models and keys."""
    deletes.delete_dataset(db, dataset)


def _check_reports_stay(dataset: datasets.Dataset, changes: DatasetSettings) -> None:
    """Only the admin may delete a placement's reports, and a shorter memory would delete their older part."""
    kept = dataset.settings.keep_impressions_days
    is_lowered = "keep_impressions_days" in changes.model_fields_set and changes.keep_impressions_days < kept
    if is_lowered and dataset.placements_revision:
        raise ForbiddenError(
            f"keep_impressions_days: fewer than {kept} deletes from the reports, and needs the admin key."
        )
