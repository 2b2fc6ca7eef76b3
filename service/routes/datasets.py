"""Routes that list, describe, check, configure and delete datasets."""

from fastapi import Request, Response

from service.http.access import Access, requires
from service.http.dependencies import DatasetName, Db, ExistingDataset, Models
from service.http.preconditions import TAGGED, Expected, ExpectedDataset, set_tag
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
from store.writing.retention_warnings import describe_limits, describe_losses

router = guarded_router("Datasets", "/v1/datasets")


@router.get("")
def list_datasets(request: Request, db: Db, models: Models) -> DatasetList:
    """List the datasets that the key may read."""
    verified = request.state.verified_key
    readable = [found for found in datasets.list_datasets(db) if not verified or verified.dataset.id == found.id]
    summaries = [DatasetSummary.model_validate(found, from_attributes=True) for found in readable]
    errors = {found.name: error for found in readable if (error := models.load_error(found))}
    return DatasetList(datasets=summaries, role=verified.role.value if verified else "admin", load_errors=errors)


@router.get("/{dataset}", responses=TAGGED)
def get_dataset(response: Response, dataset: ExistingDataset, db: Db) -> DatasetDetails:
    """A dataset's counts, event types, settings and active model. Its `ETag` is that of the settings."""
    set_tag(response, dataset.settings_tag)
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


@router.patch("/{dataset}", responses=TAGGED)
def change_settings(
    request: Request, response: Response, name: DatasetName, db: Db, changes: DatasetSettings, expected: Expected
) -> DatasetDetails:
    """Replace the settings that are named, and keep the others."""
    check_spellings(changes)
    key = request.state.verified_key
    if changes.text_model and not (key and changes.text_model == key.dataset.settings.text_model):
        if key:
            raise ForbiddenError("text_model: the servers download and run it, so naming one needs the admin key.")
        check_model(changes.text_model)
    losses = [] if key else describe_losses(db, name, changes)
    named = changes.model_dump(mode="json", include=changes.model_fields_set)
    changed = datasets.change_settings(db, name, named, expected, may_shorten=not key)
    set_tag(response, changed.settings_tag)
    details = DatasetDetails.of(changed, datasets.count_records(db, changed), count_types(db, changed))
    details.warnings += [*losses, *describe_limits(db, changed, named)]
    return details


@router.delete("/{dataset}", status_code=204, openapi_extra=requires(Access.ADMIN))
def delete_dataset(dataset: ExpectedDataset, db: Db, expected: Expected) -> None:
    """Delete a dataset with its records, jobs, models and keys."""
    deletes.delete_dataset(db, dataset, expected)
